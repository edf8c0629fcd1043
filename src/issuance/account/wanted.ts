// What an account should be: from its spec, or, while that cannot be applied, from its last JWT.
import { randomBytes } from 'node:crypto';
import { type AccountStatus, accountSpec } from '../../api/account.ts';
import { keyOf, referenceFrom, sameName } from '../../api/objects.ts';
import type { AccountBody, AccountLimits } from '../../jwt/claims.ts';
import type { KeyPair } from '../../jwt/keys.ts';
import { type Problem, problemAt, publicKeyProblem, under } from '../../jwt/problem.ts';
import { validateAccount } from '../../jwt/validate-account.ts';
import { compact, same, unique } from '../compare.ts';
import { overlay, permissionClaims } from '../grant.ts';
import { resolveIdentity } from '../identity.ts';
import { claimAccountKey } from '../key-claims.ts';
import { type KeyringState, SIGNING } from '../keyring.ts';
import { type Lifetime, readLifetime } from '../lifetime.ts';
import { isSystemAccount, isTenant } from '../operator/view.ts';
import type { Draft } from '../plan.ts';
import { normalTags, requireValid, tagProblems } from '../spec.ts';
import { Verdict, attempt, refuseIfAny } from '../verdict.ts';
import type { World } from '../world.ts';
import { namedRule, tenantPlan } from './account-rules.ts';
import { exportClaims, exportProblems, nextGrants, remainingGrants, withWithdrawals } from './exports.ts';
import { resolveImports, withFreshTokens } from './imports.ts';
import { keysInUse, requireNotRetired, rotateAccountKeys } from './keys.ts';
import { latestOf, revocationTimes, specRevocations } from './ledger.ts';
import { capLimits, fitToPlan, limitClaims, ruleLimitsUnder, withoutJetStream } from './limits.ts';
import { isLoginSlot, loginSlots } from './login-keys.ts';
import { fits } from './room.ts';
import { signingKeyClaims } from './scopes.ts';
import { issuersOf, signingKeysOf } from './signed.ts';
import { type SignedAccount, type Standing, heldLedger, identityQuestion } from './standing.ts';
import { accountWarnings } from './warnings.ts';

export interface WantedAccount {
  publicKey: string;
  identity: KeyPair | undefined;
  newSeeds: KeyPair[];
  state: KeyringState;
  name: string | undefined;
  aud: string | undefined;
  lifetime: Lifetime;
  /** Without the revocations of the ledger. */
  body: AccountBody;
  unresolvedImports: Problem[];
}

const newSalt = (): string => randomBytes(32).toString('base64url');

function placementProblems(standing: Standing, limits: AccountLimits, now: number): Problem[] {
  const { account, operator } = standing;
  const { metadata, spec } = account;
  // The Go operator ignored the namespace, and its accounts stay where it put them.
  const named = referenceFrom(metadata, spec.operatorRef);
  const stays = sameName(named, operator.name) || sameName({ ...named, namespace: metadata.namespace }, operator.name);
  const problems = [
    ...problemAt(
      ['operatorRef'],
      !stays &&
        `this account was signed by ${keyOf(operator.name)} and cannot move; name that again, or make a new account`,
    ),
    ...problemAt(['publicKey'], spec.publicKey && publicKeyProblem(spec.publicKey, 'account')),
  ];
  if (isTenant(operator, account)) {
    const orphans = spec.deletionPolicy === 'Orphan';
    problems.push(
      ...problemAt(
        ['deletionPolicy'],
        orphans && "cannot be Orphan outside the operator's namespace; use Protect or Purge",
      ),
    );
    const message = "is only for accounts in the operator's own namespace; remove it";
    for (const field of ['publicKey', 'leafBundles'] as const) {
      problems.push(...problemAt([field], Boolean(spec[field]?.length) && message));
    }
  }
  if (isSystemAccount(operator, account)) {
    const locksOut = 'would lock the account server out of the system account; remove it';
    for (const field of ['ttl', 'notBefore', 'expiresAt', 'authorization'] as const) {
      problems.push(...problemAt([field], spec[field] !== undefined && locksOut));
    }
    problems.push(
      ...problemAt(['revocations', '*'], (specRevocations(account)['*'] ?? 0) > now && `a time ahead ${locksOut}`),
      ...problemAt(
        ['limits'],
        !same(compact(limits), compact(withoutJetStream(limits))) &&
          'no server starts with JetStream limits on the system account; remove them',
      ),
    );
  }
  return problems;
}

function cappedLimits(
  world: World,
  draft: Draft<AccountStatus>,
  standing: Standing,
  asked: AccountLimits,
): AccountLimits {
  const plan = tenantPlan(world, standing.operator, standing.account);
  if (!plan) return asked;
  const limits = capLimits(asked, plan);
  for (const [field, value] of Object.entries(limitClaims(standing.account.spec.limits))) {
    const granted = limits[field as keyof AccountLimits];
    if (!value || same(overlay(granted, value), granted)) continue;
    const instead = typeof granted === 'number' ? `, so it is ${granted}` : '';
    const message = `exceeds the operator's plan for tenants${instead}; ask the operator's owner for more`;
    draft.warnings.push({ path: ['spec', 'limits', field], message });
  }
  return limits;
}

export function wantedFromSpec(world: World, draft: Draft<AccountStatus>, standing: Standing): WantedAccount {
  const { account, operator, keyring, last } = standing;
  const { metadata, spec } = account;
  const { now } = draft;
  requireValid(accountSpec, spec);
  const lifetime = readLifetime(spec);
  const rule = namedRule(world, operator, account);
  const inline = limitClaims(spec.limits);
  const limits = cappedLimits(
    world,
    draft,
    standing,
    overlay(ruleLimitsUnder(limitClaims(rule?.limits), inline), inline),
  );
  refuseIfAny(under(['spec'], placementProblems(standing, limits, now)));

  const identity = resolveIdentity(world, identityQuestion(standing));
  const { publicKey } = identity;
  const grants = nextGrants(world, standing, now);
  const { imports, problems, unresolved } = resolveImports(world, standing, publicKey, now);
  const { mappings, authorization, trace, cluster_traffic, description, info_url } = spec;
  const written: AccountBody = {
    type: 'account',
    version: 2,
    limits,
    imports,
    tags: normalTags(spec.tags),
    mappings,
    authorization,
    trace,
    cluster_traffic,
    description,
    info_url,
    exports: spec.exports?.map((entry) => exportClaims(entry, grants)),
    default_permissions: permissionClaims(overlay(rule?.default_permissions, spec.default_permissions)),
    revocations: revocationTimes(spec.revocations),
  };
  refuseIfAny(
    under(
      ['spec'],
      [
        // The imports were checked by their place in the spec, which is not their place in the JWT.
        ...validateAccount(written, publicKey).filter(({ path }) => path[0] !== 'imports'),
        ...problems,
        ...exportProblems(spec.exports),
        ...tagProblems(['tags'], spec.tags),
      ],
    ),
  );

  const rotation = rotateAccountKeys(world, standing, identity, now);
  const body = compact({ ...written, signing_keys: signingKeyClaims(world, account, rotation.keys) });
  requireNotRetired(standing, signingKeysOf({ nats: body }));
  const held = last ? issuersOf(last.claims) : [];
  for (const key of [publicKey, ...rotation.keys.map((record) => record.publicKey)]) {
    if (!held.includes(key)) claimAccountKey(world, draft, account, key);
  }

  const scopeRoles = (spec.scopes ?? []).map(({ name, role = name }) => role);
  draft.warnings.push(...accountWarnings(operator.object, body, scopeRoles));
  if (rotation.condition) draft.conditions.push(rotation.condition);
  draft.wake(rotation.wakeAt);
  const droppedAdopted = rotation.dropped.filter((key) => key.adopted).map((key) => key.publicKey);
  const state: KeyringState = {
    keys: rotation.keys,
    signers: rotation.signers,
    identityAdopted: identity.adopted,
    salt: keyring?.state?.salt ?? newSalt(),
    retired: unique([...(keyring?.state?.retired ?? []), ...droppedAdopted]),
    grants,
    lifetime,
  };
  return {
    publicKey,
    identity: identity.pair,
    newSeeds: rotation.newSeeds,
    state,
    lifetime,
    body,
    // The Go operator's JWTs have no name, and are not re-issued for want of one.
    name: spec.name ?? (last && last.claims.name === undefined && !spec.scopes?.length ? undefined : metadata.name),
    aud: spec.aud,
    unresolvedImports: unresolved,
  };
}

/** The last good claims. What ends access, and what other objects' rotations need, still reaches them. */
export function wantedFromLast(world: World, standing: Standing, { claims }: SignedAccount): WantedAccount {
  const { account, operator, keyring, fault } = standing;
  const publicKey = claims.sub;
  const stored = (fault ? undefined : keyring?.state) ?? {
    keys: [],
    signers: { [SIGNING]: publicKey },
    salt: newSalt(),
  };
  const logins = loginSlots(world, account);
  const ended = (slot = ''): boolean => isLoginSlot(slot) && !logins.has(slot);
  const grants = remainingGrants(world, standing);
  const ledger = heldLedger(standing);
  const earlier = Object.fromEntries(
    Object.entries(claims.nats.revocations ?? {}).filter(([key, upTo]) => (ledger?.get(key)?.upTo ?? 0) < upTo),
  );
  const body: AccountBody = {
    ...claims.nats,
    exports: claims.nats.exports?.map((entry) => withWithdrawals(entry, grants)),
    imports: withFreshTokens(world, standing, publicKey, claims.nats.imports),
    signing_keys: claims.nats.signing_keys?.filter((entry) => typeof entry === 'string' || !ended(entry.role)),
    revocations: earlier,
  };
  const plan = attempt(() => tenantPlan(world, operator, account));
  const kept: WantedAccount = {
    publicKey,
    identity: keyring?.identity,
    newSeeds: [],
    state: {
      ...stored,
      grants: grants.length > 0 ? grants : stored.grants,
      keys: (fault ? [] : keysInUse(standing, claims.iat)).filter(({ slot }) => !ended(slot)),
      signers: {
        [SIGNING]: account.status.signingKey ?? publicKey,
        ...Object.fromEntries(
          Object.entries(stored.signers).filter(([slot, key]) => !ended(slot) && issuersOf(claims).includes(key)),
        ),
      },
    },
    name: claims.name,
    aud: claims.aud,
    lifetime: stored.lifetime ?? { notBefore: claims.nbf, expiresAt: claims.exp },
    body: compact(plan && !(plan instanceof Verdict) ? fitToPlan(body, plan) : body),
    unresolvedImports: [],
  };
  const named = { ...specRevocations(account) };
  if (isSystemAccount(operator, account)) delete named['*'];
  const withNamed = { ...kept, body: compact({ ...kept.body, revocations: latestOf(earlier, named) }) };
  return fits(standing, withNamed) ? withNamed : kept;
}
