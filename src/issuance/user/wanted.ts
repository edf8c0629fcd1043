// What a user's spec asks for, once its account, rule and scope are found.
import { type ObjectName, referenceFrom } from '../../api/objects.ts';
import { RIGHTS_FIELDS, type UserRights } from '../../api/rights.ts';
import type { UserRuleSpec } from '../../api/rules.ts';
import { durationSeconds } from '../../api/units.ts';
import { type NatsUser, type UserSpec, userSpec } from '../../api/user.ts';
import { keyOf } from '../../common/object-key.ts';
import type { UserBody, UserPermissionLimits } from '../../jwt/claims.ts';
import type { KeyPair } from '../../jwt/keys.ts';
import { type Problem, problemAt, problemsInList, publicKeyProblem, quote, under } from '../../jwt/problem.ts';
import { tagValues, templateUses, templateValueProblem } from '../../jwt/templates.ts';
import { compact } from '../compare.ts';
import { referencedSeed } from '../keys/identity.ts';
import type { Ceiling } from '../permissions/ceiling.ts';
import { type Lifetime, readLifetime } from '../permissions/lifetime.ts';
import { LABELS_UNKNOWN } from '../permissions/namespaces.ts';
import { optionalSubjects } from '../permissions/optional-subjects.ts';
import { LONGEST_REVOKE_AFTER } from '../permissions/revoke-after.ts';
import { overlay, rightsClaims, rightsProblems } from '../permissions/rights.ts';
import { requireUnnamedRule, requireUserRule, ruleRights } from '../permissions/rules.ts';
import { tagCaseWarnings } from '../permissions/tag-case.ts';
import { rightsWarnings, zeroLimitWarnings } from '../permissions/warnings.ts';
import { underCeiling } from '../permissions/within-ceiling.ts';
import { identityTags, rightsDigest } from '../revocation/record.ts';
import { normalTags, requireValid, tagProblems } from '../spec.ts';
import { Verdict, refuseIfAny } from '../verdict.ts';
import { defaultUserRule } from '../views/account-rules.ts';
import { AccountView, accountNotReady, nameProblem } from '../views/account-view.ts';
import { isExternal } from '../views/external-account.ts';
import type { World } from '../world.ts';
import { requireWithinCeiling } from './ceiling.ts';
import { ttlWarning, withinMaxTtl } from './external.ts';
import { templateProblems } from './secret-metadata.ts';

export const SEED_FIELD = ['spec', 'keys', 'identitySecretRef'];

export interface WantedUser {
  view: AccountView;
  /** The account's `id`. */
  account: string;
  scope: string | undefined;
  /** Without `issuer_account`. */
  body: UserBody;
  digest: string;
  /** The entries of `pub.allow` that it can do without, in groups, the most useful first. */
  optionalSubjects: string[][];
  /** Its recorded JWT differs from `body` only in lacking some of those. */
  onlyGains?: boolean;
  lifetime: Lifetime;
  ceiling: Ceiling | undefined;
  /** A key that the spec supplies. `pair` is absent where the workload keeps the seed. */
  suppliedKey: { publicKey: string; pair?: KeyPair } | undefined;
  warnings: Problem[];
}

function fieldProblems(spec: UserSpec): Problem[] {
  const beside = (field: (typeof RIGHTS_FIELDS)[number]): boolean => field in compact({ [field]: spec[field] });
  return [
    ...(spec.scope === undefined
      ? rightsProblems(spec)
      : RIGHTS_FIELDS.filter(beside).map((field) => ({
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

function requireAccount(world: World, { metadata, spec }: NatsUser): AccountView {
  const name = referenceFrom(metadata, spec.accountRef);
  const label = `NatsAccount ${keyOf(name)}`;
  const path = ['spec', 'accountRef'];
  const account = world.account(name);
  if (!account) throw new Verdict('AccountNotFound', `${label} does not exist; apply it, or name another`, path);
  const view = new AccountView(world, account);
  const access = view.access(metadata, spec.scope);
  if (access === 'unknown') throw new Verdict('NamespaceLabelsUnknown', LABELS_UNKNOWN);
  if (access === 'denied') {
    const open = (account.spec.scopes ?? []).filter((scope) => view.access(metadata, scope.name) === 'allowed');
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
  return view;
}

function requireDefaultRule(world: World, name: ObjectName): UserRuleSpec {
  const origin = "It is the defaultUserRule of the account, of the account's rule or of the NatsOperator";
  return requireUnnamedRule(() => requireUserRule(world, name, []), origin);
}

function unscopedClaims(
  world: World,
  { metadata, spec }: NatsUser,
  view: AccountView,
): UserPermissionLimits & { tags: string[]; optional?: string[][] } {
  const path = ['spec', 'ruleRef'];
  const named = spec.ruleRef && referenceFrom(metadata, spec.ruleRef);
  if (named && named.namespace !== metadata.namespace && named.namespace !== view.account.metadata.namespace) {
    throw new Verdict('InvalidSpec', "must be this user's namespace or its account's; copy the rule there", [
      ...path,
      'namespace',
    ]);
  }
  const name = named ?? (view.isSystemUser(metadata) ? undefined : defaultUserRule(world, view.operator, view.account));
  if (!name) return { ...rightsClaims(spec), optional: optionalSubjects(spec), tags: normalTags(spec.tags) };
  const rule = named ? requireUserRule(world, name, path) : requireDefaultRule(world, name);
  const rights = overlay<UserRights>(ruleRights(rule), spec);
  const problems = rightsProblems(rights).map(({ message }) => ({
    path,
    message: `NatsUserRule ${keyOf(name)}: ${message}`,
  }));
  if (problems.length > 0) throw new Verdict('RuleInvalid', problems);
  return {
    ...rightsClaims(rights),
    optional: optionalSubjects(rights),
    tags: normalTags([...(rule.tags ?? []), ...(spec.tags ?? [])]),
  };
}

/** Whoever names no rule expects a list of connection types to be the only ones. */
function addedTypesWarning({ ruleRef, allowed_connection_types: asked }: UserSpec, body: UserBody): Problem[] {
  if (ruleRef || !asked?.length) return [];
  const added = (body.allowed_connection_types ?? []).filter((type) => !asked.some((own) => own === type));
  return problemAt(
    ['spec', 'allowed_connection_types'],
    added.length > 0 &&
      `the default rule adds ${added.join(', ')}; to allow only this list, name a rule that has no connection types`,
  );
}

function warningsFor(
  spec: UserSpec,
  view: AccountView,
  body: UserBody,
  template: UserPermissionLimits | undefined,
): Problem[] {
  const limits = view.claims?.nats.limits ?? {};
  const ofAccount = zeroLimitWarnings(limits, ['spec', 'limits']).map(({ path, message }) => ({
    path: [],
    message: `In NatsAccount ${keyOf(view.account.metadata)}, ${path.join('.')} ${message}`,
  }));
  if (!template) {
    const own = zeroLimitWarnings({ ...body, conn: -1 }, ['spec', 'limits']);
    const ofRights = rightsWarnings(view.operator.object, body, limits, ['spec']);
    return [...own, ...addedTypesWarning(spec, body), ...ofRights, ...ofAccount];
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
  // Before the account is looked for, although `renewBefore` may depend on the ttl that it supplies.
  readLifetime({ ...spec, renewBefore: spec.ttl === undefined ? undefined : spec.renewBefore });
  const view = requireAccount(world, user);
  const { id: account, external } = view;
  if (account === undefined)
    throw accountNotReady(view, isExternal(view.account) ? 'has no usable key' : 'is not signed yet');
  if (external && scope === undefined && !view.signingKey(undefined)) {
    const names = external.keys.map((key) => key.scope).join(' or ');
    throw new Verdict('InvalidSpec', `the account has only scoped keys; set this to ${names}`, ['spec', 'scope']);
  }
  const ceiling = view.ceiling(metadata);
  const supplied = ceiling?.maxTtl === undefined ? external?.maxTtl : `${ceiling.maxTtl}s`;
  const written = readLifetime({ ...spec, ttl: spec.ttl ?? supplied });
  const lifetime = withinMaxTtl(written, external);

  const template = scope === undefined ? undefined : view.template(view.signingKey(scope));
  refuseIfAny(problemAt(['metadata', 'name'], nameProblem(metadata.name, template)));
  const { optional = [], ...asked } =
    scope === undefined ? unscopedClaims(world, user, view) : { tags: normalTags(spec.tags) };
  const claims = ceiling && scope === undefined ? underCeiling(asked, ceiling) : asked;
  const body = compact<UserBody>({ ...claims, type: 'user', tags: [...identityTags(metadata), ...claims.tags] });
  if (ceiling && scope !== undefined && !template) throw accountNotReady(view, 'cannot sign');
  if (ceiling) requireWithinCeiling(user, view, body, ceiling);

  const seedRef = spec.keys?.identitySecretRef;
  const pair = seedRef && referencedSeed(world, metadata, seedRef, 'user', SEED_FIELD);
  const publicKey = spec.publicKey ?? pair?.publicKey;
  return {
    view,
    account,
    scope,
    body,
    optionalSubjects: optional,
    lifetime,
    ceiling,
    digest: rightsDigest(body, { aud: spec.aud, nbf: lifetime.notBefore }, scope),
    suppliedKey: publicKey === undefined ? undefined : { publicKey, pair },
    warnings: [
      ...ttlWarning(spec, external),
      ...(scope !== undefined && !template ? [] : warningsFor(spec, view, body, template)),
    ],
  };
}
