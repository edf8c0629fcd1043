import type { NatsAccount } from '../../api/account.ts';
import { IDENTITY_SOURCES, type NatsIdentityProvider } from '../../api/identity-provider.ts';
import * as kinds from '../../api/kinds.ts';
import { keyOf } from '../../api/objects.ts';
import type { NatsOperator } from '../../api/operator.ts';
import type { AccountRuleSpec, UserRuleSpec } from '../../api/rules.ts';
import type { AnyObject } from '../../api/status.ts';
import type { NatsUser } from '../../api/user.ts';
import { limitClaims } from '../../issuance/account/limits.ts';
import { isLockedOut } from '../../issuance/account/signed.ts';
import { grantClaims, permissionClaims } from '../../issuance/grant.ts';
import { operatorClaims } from '../../issuance/operator/view.ts';
import { ruleGrant } from '../../issuance/rules.ts';
import { recordedCredential } from '../../issuance/user/record.ts';
import { loginRefusals } from '../../jwt/admission.ts';
import { accountKeyOf, accountTrusts, lifetimeRefusal, revokingEntry } from '../../jwt/chain.ts';
import type * as jwt from '../../jwt/claims.ts';
import { quote } from '../../jwt/problem.ts';
import { overlaps } from '../../jwt/subjects.ts';
import { CommandError, ExitCode, paint, print } from '../terminal.ts';
import { type Found, chainOfAccount, chainOfToken, chainOfUser } from './chain.ts';
import { type Cluster, withCluster } from './cluster.ts';
import type { ChainFlags } from './flags.ts';
import { pointInTime, printJson, readinessOf, shown } from './output.ts';
import { isTokenArgument, readToken } from './token-file.ts';
import * as words from './words.ts';

interface Subject {
  title: string;
  found: Found;
  claims?: jwt.Claims;
  object?: AnyObject;
  /** Faults that the chain does not show. */
  problems: string[];
  sections: words.Section[];
}

/** Null where the account's JWT is not at hand, or the token is of a kind that is not revoked. */
function isRevoked({ claims, found: { account, userObject } }: Subject): boolean | null {
  const record = userObject && recordedCredential(userObject.status);
  if (record?.revoked) return true;
  const token = claims ?? (record && { sub: record.publicKey, iat: record.iat });
  if (!account || !token) return null;
  const body = claims?.nats;
  if (!body || body.type === 'user') return revokingEntry(account.nats.revocations, token) !== undefined;
  if (body.type !== 'activation') return null;
  const exports = account.nats.exports?.filter(
    ({ type, subject }) => type === body.kind && overlaps(subject, body.subject),
  );
  return exports?.some(({ revocations }) => revokingEntry(revocations, token)) ?? false;
}

function problemsOf(subject: Subject, now: number): string[] {
  const { claims, found } = subject;
  const problems = [...subject.problems, ...loginRefusals(found, now)];
  if (isLockedOut(found.account)) problems.push('the account is locked out');
  if (claims?.nats.type === 'activation') {
    problems.push(...lifetimeRefusal('the activation', claims, now));
    if (found.account && !accountTrusts(found.account, claims.iss))
      problems.push('the account dropped its signing key');
  }
  if (isRevoked(subject) && !problems.some((text) => text.includes('revoked'))) problems.push('it is revoked');
  return problems;
}

function chainOf({ claims, found }: Subject): { type: string; name?: string; publicKey: string; signedBy?: string }[] {
  const { user, account, operator, accountObject, operatorObject } = found;
  const link = (token: jwt.Claims | undefined, object?: AnyObject): ReturnType<typeof chainOf> =>
    token
      ? [
          {
            type: token.nats.type,
            name: object ? keyOf(object.metadata) : token.name,
            publicKey: token.sub,
            signedBy: token.iss,
          },
        ]
      : [];
  return [
    ...(claims === account || claims === operator ? [] : link(claims, found.userObject)),
    ...(user && !account ? [{ type: 'account', publicKey: accountKeyOf(user) }] : link(account, accountObject)),
    ...link(operator, operatorObject),
  ];
}

function claimSections(claims: jwt.Claims, { account }: Found): words.Section[] {
  const { nats } = claims;
  const end = claims.exp ? `until ${pointInTime(claims.exp)}` : 'with no end';
  const common: words.Section[] = [
    ['Public key', [claims.sub]],
    ['Issued', [pointInTime(claims.iat)]],
    ['Valid', [claims.nbf ? `from ${pointInTime(claims.nbf)} ${end}` : end]],
    ['Tags', [nats.tags?.join(', ')]],
  ];
  if (nats.type === 'user') return [...common, ...words.userSections(claims as jwt.UserClaims, account)];
  if (nats.type === 'account') return [...common, ...words.accountSections(claims as jwt.AccountClaims)];
  if (nats.type === 'operator') return [...common, ...words.operatorSections(claims as jwt.OperatorClaims)];
  return [...common, ['Grants', [nats.type === 'activation' && `the ${nats.kind} ${nats.subject}, to that account`]]];
}

function specSections(kind: kinds.Kind, { spec }: AnyObject): words.Section[] {
  if (kind === kinds.USER_RULE) {
    const claims = grantClaims(ruleGrant(spec as UserRuleSpec));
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

async function objectSubject(cluster: Cluster, kind: kinds.Kind, name: string): Promise<Subject> {
  const object = await cluster.require<AnyObject>(kind, cluster.nameOf(name));
  const { ready, reason, message } = readinessOf(object);
  const problems = ready ? [] : [`it is not ready (${reason}): ${message}`];
  const base = { title: `${kind.kind} ${keyOf(object.metadata)}`, object, problems };
  const sections: words.Section[] = [['State', [ready && message]]];
  if (kind === kinds.USER) {
    const found = await chainOfUser(cluster, object as NatsUser);
    const { publicKey, renewAt } = (object as NatsUser).status;
    sections.push(['Public key', [!found.user && publicKey]], ['Renewed at', [renewAt]]);
    return { ...base, found, claims: found.user, sections };
  }
  if (kind === kinds.ACCOUNT) {
    const found = await chainOfAccount(cluster, object as NatsAccount);
    const { delivery } = (object as NatsAccount).status;
    sections.push(['Delivered', [delivery && `to ${delivery.summary} servers`]]);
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

async function tokenSubject(argument: string, flags: ChainFlags): Promise<Subject> {
  const { claims, seed } = await readToken(argument);
  const fault = seed === 'differs' ? 'belongs to another key' : seed === 'damaged' && 'is damaged or missing';
  return {
    title: `${seed ? 'Credentials' : 'JWT'} of ${claims.nats.type} ${claims.name ?? 'with no name'}`,
    claims,
    found: await chainOfToken(claims, flags),
    problems: fault ? [`the seed in the file ${fault}`] : [],
    sections: [['Seed', [seed === 'matches' && 'in the file, and it fits the JWT']]],
  };
}

function kindNamed(word: string): kinds.Kind | undefined {
  const wanted = word.toLowerCase().split('.')[0] ?? '';
  return kinds.KINDS.find(({ plural, shortNames }) =>
    [plural, plural.slice(0, -1)]
      .flatMap((name) => [name, name.slice('nats'.length)])
      .concat(shortNames)
      .includes(wanted),
  );
}

function findSubject(first: string, second: string | undefined, flags: ChainFlags): Promise<Subject> {
  if (second === undefined && isTokenArgument(first)) return tokenSubject(first, flags);
  const [word = '', ...rest] = second === undefined ? first.split('/') : [first, second];
  const kind = kindNamed(word);
  if (!kind || rest.length === 0) {
    const names = kinds.KINDS.map((each) => each.kind.slice('Nats'.length).toLowerCase()).join(', ');
    throw new CommandError(`${quote(first)} is no file, JWT or KIND/NAME; the kinds are ${names}`);
  }
  return withCluster(flags, (cluster) => objectSubject(cluster, kind, rest.join('/')));
}

export async function runDescribe(first: string, second: string | undefined, flags: ChainFlags): Promise<number> {
  const subject = await findSubject(first, second, flags);
  const { title, claims, found } = subject;
  const problems = problemsOf(subject, Date.now() / 1000);
  const revoked = isRevoked(subject);
  const chain = chainOf(subject);
  if (flags.output === 'json') {
    const { conditions } = subject.object?.status ?? {};
    printJson({ title, problems, revoked, chain, claims, conditions, notes: found.notes });
  } else {
    const revocable = found.userObject !== undefined || ['user', 'activation'].includes(claims?.nats.type ?? '');
    const linkLine = ({ type, name, publicKey, signedBy }: (typeof chain)[number]): string =>
      [type, name, publicKey, signedBy && `signed by ${signedBy === publicKey ? 'itself' : signedBy}`]
        .filter(Boolean)
        .join(' ');
    const sections: words.Section[] = [
      ['Problems', problems],
      ...subject.sections,
      ['Revoked', [revocable && (revoked === null ? 'unknown' : revoked ? 'yes' : 'no')]],
      ...(claims ? claimSections(claims, found) : []),
      ['Chain of trust', chain.map(linkLine)],
      ['Notes', found.notes],
    ];
    print(paint('bold', shown(title)));
    for (const [heading, lines] of sections) {
      for (const [index, line] of lines.filter((each) => typeof each === 'string' && each !== '').entries()) {
        const text = shown(line as string);
        print(
          `  ${(index === 0 ? `${heading}:` : '').padEnd(16)}${heading === 'Problems' ? paint('red', text) : text}`,
        );
      }
    }
  }
  return problems.length > 0 ? ExitCode.negative : ExitCode.ok;
}
