// What a user's spec asks for, once its account, rule and scope are found.
import { GRANT_FIELDS, type GrantSpec } from '../../api/grant.ts';
import { keyOf, referenceFrom } from '../../api/objects.ts';
import { durationSeconds } from '../../api/units.ts';
import { type NatsUser, type UserSpec, userSpec } from '../../api/user.ts';
import type { UserBody, UserPermissionLimits } from '../../jwt/claims.ts';
import type { KeyPair } from '../../jwt/keys.ts';
import { type Problem, problemAt, problemsInList, publicKeyProblem, quote, under } from '../../jwt/problem.ts';
import { tagValues, templateUses, templateValueProblem } from '../../jwt/templates.ts';
import { compact } from '../compare.ts';
import { referencedSeed } from '../keys/identity.ts';
import { type Lifetime, readLifetime } from '../permissions/lifetime.ts';
import { LABELS_UNKNOWN } from '../permissions/namespaces.ts';
import { LONGEST_REVOKE_AFTER } from '../permissions/revoke-after.ts';
import { grantClaims, grantProblems, overlay } from '../permissions/rights.ts';
import { requireUserRule, ruleGrant } from '../permissions/rules.ts';
import { tagCaseWarnings } from '../permissions/tag-case.ts';
import { grantWarnings, zeroLimitWarnings } from '../permissions/warnings.ts';
import { grantDigest, identityTags } from '../revocation/record.ts';
import { normalTags, requireValid, tagProblems } from '../spec.ts';
import { Verdict, refuseIfAny } from '../verdict.ts';
import { defaultUserRule } from '../views/account-rules.ts';
import { Issuer, accountNotReady, nameProblem } from '../views/account-view.ts';
import type { World } from '../world.ts';
import { templateProblems } from './secret-metadata.ts';

export const SEED_FIELD = ['spec', 'keys', 'identitySecretRef'];

export interface WantedUser {
  issuer: Issuer;
  /** The account's public key. */
  account: string;
  scope: string | undefined;
  /** Without `issuer_account`. */
  body: UserBody;
  digest: string;
  lifetime: Lifetime;
  /** A key that the spec brings. `pair` is absent where the workload keeps the seed. */
  brought: { publicKey: string; pair?: KeyPair } | undefined;
  warnings: Problem[];
}

function fieldProblems(spec: UserSpec): Problem[] {
  const beside = (field: (typeof GRANT_FIELDS)[number]): boolean => field in compact({ [field]: spec[field] });
  return [
    ...(spec.scope === undefined
      ? grantProblems(spec)
      : GRANT_FIELDS.filter(beside).map((field) => ({
          path: [field],
          message: 'cannot be set beside spec.scope, which gives all permissions and limits; remove one of the two',
        }))),
    ...tagProblems(['tags'], spec.tags),
    // The scope can be edited to use any tag, and that would not re-issue this JWT.
    ...problemsInList(['tags'], spec.scope === undefined ? [] : spec.tags, (tag) =>
      tag.includes(':') ? templateValueProblem(tag.trim().slice(tag.trim().indexOf(':') + 1)) : undefined,
    ),
    ...problemAt(
      ['publicKey'],
      spec.publicKey &&
        (spec.keys?.identitySecretRef
          ? 'excludes keys.identitySecretRef; give one'
          : publicKeyProblem(spec.publicKey, 'user')),
    ),
    ...problemAt(
      ['revokeAfter'],
      (durationSeconds(spec.revokeAfter) ?? 0) > LONGEST_REVOKE_AFTER && 'must be at most 24h',
    ),
    ...templateProblems(spec.secretTemplate),
  ];
}

function requireIssuer(world: World, { metadata, spec }: NatsUser): Issuer {
  const name = referenceFrom(metadata, spec.accountRef);
  const label = `NatsAccount ${keyOf(name)}`;
  const path = ['spec', 'accountRef'];
  const account = world.account(name);
  if (!account) throw new Verdict('AccountNotFound', `${label} does not exist; apply it, or name another`, path);
  const issuer = new Issuer(world, account);
  const access = issuer.access(metadata, spec.scope);
  if (access === 'unknown') throw new Verdict('NamespaceLabelsUnknown', LABELS_UNKNOWN);
  if (access === 'denied') {
    const open = (account.spec.scopes ?? []).filter((scope) => issuer.access(metadata, scope.name) === 'allowed');
    const otherwise = open.length > 0 ? `, or set spec.scope to ${open.map((scope) => scope.name).join(' or ')}` : '';
    const message = `${label} does not allow this user in this namespace; ask its owner to add ${metadata.namespace} to spec.allowedUserNamespaces${otherwise}`;
    throw new Verdict('NamespaceNotAllowed', message, path);
  }
  if (
    spec.scope !== undefined &&
    !account.spec.scopes?.some(({ name, publicKey }) => name === spec.scope && !publicKey)
  ) {
    const message = `${label} has no scope ${quote(spec.scope)} whose key it holds; ask its owner, or name another`;
    throw new Verdict('ScopeNotFound', message, ['spec', 'scope']);
  }
  return issuer;
}

function unscopedClaims(
  world: World,
  { metadata, spec }: NatsUser,
  issuer: Issuer,
): UserPermissionLimits & { tags: string[] } {
  const path = ['spec', 'ruleRef'];
  const named = spec.ruleRef && referenceFrom(metadata, spec.ruleRef);
  if (named && named.namespace !== metadata.namespace && named.namespace !== issuer.account.metadata.namespace) {
    throw new Verdict('InvalidSpec', "must be this user's namespace or its account's; copy the rule there", [
      ...path,
      'namespace',
    ]);
  }
  const name =
    named ?? (issuer.isSystemUser(metadata) ? undefined : defaultUserRule(world, issuer.operator, issuer.account));
  if (!name) return { ...grantClaims(spec), tags: normalTags(spec.tags) };
  const rule = requireUserRule(world, name, named ? path : []);
  const grant = overlay<GrantSpec>(ruleGrant(rule), spec);
  const problems = grantProblems(grant).map(({ message }) => ({
    path,
    message: `NatsUserRule ${keyOf(name)}: ${message}`,
  }));
  if (problems.length > 0) throw new Verdict('RuleInvalid', problems);
  return { ...grantClaims(grant), tags: normalTags([...(rule.tags ?? []), ...(spec.tags ?? [])]) };
}

function warningsFor(
  spec: UserSpec,
  issuer: Issuer,
  body: UserBody,
  template: UserPermissionLimits | undefined,
): Problem[] {
  const limits = issuer.claims?.nats.limits ?? {};
  const ofAccount = zeroLimitWarnings(limits, ['spec', 'limits']).map(({ path, message }) => ({
    path: [],
    message: `In NatsAccount ${keyOf(issuer.account.metadata)}, ${path.join('.')} ${message}`,
  }));
  if (!template) {
    const own = zeroLimitWarnings({ ...body, conn: -1 }, ['spec', 'limits']);
    return [...own, ...grantWarnings(issuer.operator.object, body, limits, ['spec']), ...ofAccount];
  }
  const used = templateUses(template).tags;
  const missing = used.filter((key) => tagValues(body.tags, key).length === 0);
  const message = (key: string): string =>
    `the scope uses the tag ${quote(key)}, so its subjects are lost; add ${quote(`${key}:<value>`)}`;
  return [
    ...missing.map((key) => ({ path: ['spec', 'tags'], message: message(key) })),
    ...tagCaseWarnings(['spec', 'tags'], spec.tags, used),
    ...ofAccount,
  ];
}

export function wantedUser(world: World, user: NatsUser): WantedUser {
  const { metadata, spec } = user;
  const { scope } = spec;
  requireValid(userSpec, spec);
  refuseIfAny(under(['spec'], fieldProblems(spec)));
  const lifetime = readLifetime(spec);
  const issuer = requireIssuer(world, user);
  if (!issuer.claims) throw accountNotReady(issuer, 'is not signed yet');

  const template = scope === undefined ? undefined : issuer.template(issuer.signingKey(scope));
  refuseIfAny(problemAt(['metadata', 'name'], nameProblem(metadata.name, template)));
  const claims = scope === undefined ? unscopedClaims(world, user, issuer) : { tags: normalTags(spec.tags) };
  const body = compact<UserBody>({ ...claims, type: 'user', tags: [...identityTags(metadata), ...claims.tags] });

  const seedRef = spec.keys?.identitySecretRef;
  const pair = seedRef && referencedSeed(world, metadata, seedRef, 'user', SEED_FIELD);
  const publicKey = spec.publicKey ?? pair?.publicKey;
  return {
    issuer,
    account: issuer.claims.sub,
    scope,
    body,
    lifetime,
    digest: grantDigest(body, { aud: spec.aud, nbf: lifetime.notBefore }, scope),
    brought: publicKey === undefined ? undefined : { publicKey, pair },
    warnings: scope !== undefined && !template ? [] : warningsFor(spec, issuer, body, template),
  };
}
