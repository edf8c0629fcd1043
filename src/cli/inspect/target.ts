// Finding what `describe` was asked about: an object, a JWT or a creds file.
import type { NatsAccount } from '../../api/account.ts';
import { IDENTITY_SOURCES, type NatsIdentityProvider } from '../../api/identity-provider.ts';
import * as kinds from '../../api/kinds.ts';
import type { NatsOperator } from '../../api/operator.ts';
import type { AccountRuleSpec, UserRuleSpec } from '../../api/rules.ts';
import type { AnyObject } from '../../api/status.ts';
import type { NatsUser } from '../../api/user.ts';
import { keyOf } from '../../common/object-key.ts';
import { limitClaims } from '../../issuance/permissions/account-limits.ts';
import { permissionClaims, rightsClaims } from '../../issuance/permissions/rights.ts';
import { ruleRights } from '../../issuance/permissions/rules.ts';
import { operatorClaims } from '../../issuance/views/operator-view.ts';
import type * as jwt from '../../jwt/claims.ts';
import { quote } from '../../jwt/problem.ts';
import { type Cluster, withCluster } from '../cluster.ts';
import { CommandError } from '../failure.ts';
import type { ChainFlags } from '../flags.ts';
import { ceilingOf, ceilingSection } from './ceilings.ts';
import { type Found, chainOfAccount, chainOfToken, chainOfUser } from './chain.ts';
import { readinessOf } from './readiness.ts';
import { isTokenArgument, readToken } from './token-file.ts';
import * as words from './words.ts';

export interface Target {
  title: string;
  found: Found;
  claims?: jwt.Claims;
  object?: AnyObject;
  /** Faults that the chain does not show. */
  problems: string[];
  sections: words.Section[];
}

function specSections(kind: kinds.Kind, { spec }: AnyObject): words.Section[] {
  if (kind === kinds.USER_RULE) {
    const claims = rightsClaims(ruleRights(spec as UserRuleSpec));
    return [['Permissions', [words.permissionsInBrief(claims)]], ...words.userLimitSections(claims)];
  }
  if (kind === kinds.ACCOUNT_RULE) {
    const { limits, default_permissions: defaults, defaultUserRule } = spec as AccountRuleSpec;
    const brief = defaults && words.permissionsInBrief(permissionClaims(defaults));
    return [
      ...words.limitSections(limitClaims(limits)),
      ['Defaults', [brief, defaultUserRule && `rule ${defaultUserRule}`]],
    ];
  }
  const provider = spec as NatsIdentityProvider['spec'];
  return [
    ['Account', [provider.accountRef.name]],
    ['Source', IDENTITY_SOURCES.filter((source) => provider[source])],
    [
      'Grants',
      provider.grants.map(({ match, scope }) => `${match ? JSON.stringify(match) : 'everybody'}: scope ${scope}`),
    ],
  ];
}

async function objectTarget(cluster: Cluster, kind: kinds.Kind, name: string): Promise<Target> {
  const object = await cluster.require<AnyObject>(kind, cluster.nameOf(name));
  const { ready, reason, message } = readinessOf(object);
  const problems = ready ? [] : [`it is not ready (${reason}): ${message}`];
  const base = { title: `${kind.kind} ${keyOf(object.metadata)}`, object, problems };
  const sections: words.Section[] = [['State', [ready && message]]];
  if (kind === kinds.USER) {
    const found = await chainOfUser(cluster, object as NatsUser);
    const { publicKey, renewAt } = (object as NatsUser).status;
    sections.push(['Public key', [!found.user && publicKey]], ['Renewed at', [renewAt]]);
    sections.push(['Issued under', [ceilingOf(found)?.label]]);
    return { ...base, found, claims: found.user, sections };
  }
  if (kind === kinds.ACCOUNT) {
    const found = await chainOfAccount(cluster, object as NatsAccount);
    const { delivery, external, jetstreamImports = [] } = (object as NatsAccount).status;
    const suppliedKeys = (external?.keys ?? []).map(({ publicKey, scope }) =>
      scope ? `${publicKey}, for the scope ${scope}` : publicKey,
    );
    sections.push(
      ['Public key', [external?.publicKey]],
      ['Supplied keys', suppliedKeys],
      ['Servers', external?.urls ?? []],
    );
    sections.push(['Delivered', [delivery && `to ${delivery.summary} servers`]]);
    const prefixes = jetstreamImports.map(
      (each) => `${each.stream}: API prefix ${each.apiPrefix}, deliver prefix ${each.deliverPrefix}`,
    );
    sections.push(['Reads streams', prefixes], ceilingSection(object as NatsAccount));
    return { ...base, found, claims: found.account, sections };
  }
  if (kind !== kinds.OPERATOR)
    return { ...base, found: { notes: [] }, sections: [...sections, ...specSections(kind, object)] };
  const operator = operatorClaims(object as NatsOperator);
  return {
    ...base,
    found: { operator, operatorObject: object as NatsOperator, notes: [] },
    claims: operator,
    sections,
  };
}

async function tokenTarget(argument: string, flags: ChainFlags): Promise<Target> {
  const { claims, seed, version } = await readToken(argument);
  const found = await chainOfToken(claims, flags);
  if (version === 1) found.notes.push('this is a version 1 JWT: servers accept it, but an import needs version 2');
  const fault = seed === 'differs' ? 'belongs to another key' : seed === 'damaged' && 'is damaged or missing';
  return {
    title: `${seed ? 'Credentials' : 'JWT'} of ${claims.nats.type} ${claims.name ?? 'with no name'}`,
    claims,
    found,
    problems: fault ? [`the seed in the file ${fault}`] : [],
    sections: [['Seed', [seed === 'matches' && 'in the file, and it fits the JWT']]],
  };
}

export function kindNamed(word: string): kinds.Kind | undefined {
  const wanted = word.toLowerCase().split('.')[0] ?? '';
  return kinds.KINDS.find(({ plural, shortNames }) =>
    [plural, plural.slice(0, -1)]
      .flatMap((name) => [name, name.slice('nats'.length)])
      .concat(shortNames)
      .includes(wanted),
  );
}

export function findTarget(first: string, second: string | undefined, flags: ChainFlags): Promise<Target> {
  if (second === undefined && isTokenArgument(first)) return tokenTarget(first, flags);
  const [word = '', ...rest] = second === undefined ? first.split('/') : [first, second];
  const kind = kindNamed(word);
  if (!kind || rest.length === 0) {
    const names = kinds.KINDS.map((each) => each.kind.slice('Nats'.length).toLowerCase()).join(', ');
    throw new CommandError(`${quote(first)} is no file, JWT or KIND/NAME; the kinds are ${names}`);
  }
  return withCluster(flags, (cluster) => objectTarget(cluster, kind, rest.join('/')));
}
