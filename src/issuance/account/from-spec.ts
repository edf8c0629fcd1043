// What an account should be, going by its spec.
import { type AccountStatus, accountSpec } from '../../api/account.ts';
import { same } from '../../common/equality.ts';
import type { AccountBody, AccountLimits } from '../../jwt/claims.ts';
import { under } from '../../jwt/problem.ts';
import { validateAccount, validateSharingWithinLimits } from '../../jwt/validate-account.ts';
import { compact, unique } from '../compare.ts';
import { resolveIdentity } from '../keys/identity.ts';
import { claimAccountKey } from '../keys/key-ownership.ts';
import type { KeyringState } from '../keys/keyring.ts';
import { isLoginSlot } from '../keys/slots.ts';
import { ceilingWarnings } from '../permissions/ceiling-warnings.ts';
import { ceilingProblems } from '../permissions/ceiling.ts';
import { readLifetime } from '../permissions/lifetime.ts';
import { capLimits, hasJetStream, limitClaims, ruleLimitsUnder } from '../permissions/account-limits.ts';
import { overlay, permissionClaims } from '../permissions/rights.ts';
import { accountWarnings } from '../permissions/warnings.ts';
import type { PlanBuilder } from '../plan.ts';
import { normalTags, requireValid, tagProblems } from '../spec.ts';
import { refuseIfAny } from '../verdict.ts';
import { accountRule, tenantQuota } from '../views/account-rules.ts';
import { type ObservedAccount, identityQuestion } from '../views/observed-account.ts';
import { issuersOf, revocationTimes, signingKeysOf } from '../views/signed-account.ts';
import { type WantedAccount, newSalt } from '../views/wanted-account.ts';
import type { World } from '../world.ts';
import { atExportSpecs, exportClaims, exportCountProblems, exportProblems, exportsOf, nextGrants } from './exports.ts';
import { resolveImports } from './imports.ts';
import { jetStreamSharingProblems, jetStreamSharingWarnings, replyMapping } from './jetstream-sharing.ts';
import { requireNotRetired, retiredKeys, rotateAccountKeys, scopedSlots } from './keys.ts';
import { placementProblems } from './placement.ts';
import { signingKeyClaims } from './scopes.ts';

function cappedLimits(
  builder: PlanBuilder<AccountStatus>,
  observed: ObservedAccount,
  asked: AccountLimits,
  quota: AccountLimits | undefined,
): AccountLimits {
  if (!quota) return asked;
  const limits = capLimits(asked, quota);
  for (const [field, value] of Object.entries(limitClaims(observed.account.spec.limits))) {
    const granted = limits[field as keyof AccountLimits];
    if (!value || same(overlay(granted, value), granted)) continue;
    const instead = typeof granted === 'number' ? `, so it is ${granted}` : '';
    const message = `exceeds the operator's quota for tenants${instead}; ask the operator's owner for more`;
    builder.warnings.push({ path: ['spec', 'limits', field], message });
  }
  return limits;
}

export function wantedFromSpec(
  world: World,
  builder: PlanBuilder<AccountStatus>,
  observed: ObservedAccount,
): WantedAccount {
  const { account, operator, keyring, last } = observed;
  const { metadata, spec } = account;
  const { now } = builder;
  requireValid(accountSpec, spec);
  const lifetime = readLifetime(spec);
  const rule = accountRule(world, operator, account);
  const inline = limitClaims(spec.limits);
  const quota = tenantQuota(world, operator, account);
  const asked = overlay(ruleLimitsUnder(limitClaims(rule?.limits), inline), inline);
  const limits = cappedLimits(builder, observed, asked, quota);
  refuseIfAny(under(['spec'], placementProblems(observed, limits, now)));
  refuseIfAny(under(['spec'], [...jetStreamSharingProblems(account), ...exportCountProblems(account)]));

  const identity = resolveIdentity(world, identityQuestion(observed));
  const { publicKey } = identity;
  const grants = nextGrants(world, observed, now);
  const { imports, problems, unresolved } = resolveImports(world, observed, publicKey, now);
  const { mappings, authorization, trace, cluster_traffic, description, info_url } = spec;
  const written: AccountBody = {
    type: 'account',
    version: 2,
    limits,
    imports,
    tags: normalTags(spec.tags),
    mappings: { ...mappings, ...replyMapping(account) },
    authorization,
    trace,
    cluster_traffic,
    description,
    info_url,
    exports: exportsOf(account).map((entry) => exportClaims(entry, grants)),
    default_permissions: permissionClaims(overlay(rule?.default_permissions, spec.default_permissions)),
    revocations: revocationTimes(spec.revocations),
  };
  if (quota) {
    const remedy = "that is the operator's quota for tenants, so share less, or ask the operator's owner for more";
    const overQuota = validateSharingWithinLimits({ ...written, limits: quota }, remedy);
    refuseIfAny(under(['spec'], atExportSpecs(account, overQuota)));
  }
  refuseIfAny(
    under(
      ['spec'],
      [
        // The imports were checked by their place in the spec, which is not their place in the JWT.
        ...atExportSpecs(account, validateAccount(written, publicKey)).filter(({ path }) => path[0] !== 'imports'),
        ...problems,
        ...exportProblems(spec.exports),
        ...tagProblems(['tags'], spec.tags),
        ...ceilingProblems(spec.ceilings),
      ],
    ),
  );

  const rotation = rotateAccountKeys(world, observed, identity, now);
  const { signing_keys, warnings } = signingKeyClaims(world, account, rotation.keys, last?.claims);
  builder.warnings.push(...warnings);
  const body = compact({ ...written, signing_keys });
  requireNotRetired(observed, signingKeysOf({ nats: body }));
  const held = last ? issuersOf(last.claims) : [];
  for (const key of [publicKey, ...rotation.keys.map((record) => record.publicKey)]) {
    if (!held.includes(key)) builder.effects.push(...claimAccountKey(world, account, key));
  }

  const scopeRoles = (spec.scopes ?? []).map(({ name, role = name }) => role);
  const loginScopes = scopedSlots(world, account).flatMap(({ slot, index }) => (isLoginSlot(slot) ? [index] : []));
  builder.warnings.push(...accountWarnings(operator.object, body, scopeRoles, spec.tags, loginScopes));
  builder.warnings.push(...jetStreamSharingWarnings(account, limits));
  builder.warnings.push(...ceilingWarnings(operator.object, spec.ceilings));
  if (rotation.condition) builder.conditions.push(rotation.condition);
  builder.wake(rotation.wakeAt);
  const droppedAdopted = rotation.dropped.filter((key) => key.adopted).map((key) => key.publicKey);
  const state: KeyringState = {
    keys: rotation.keys,
    signers: rotation.signers,
    identityAdopted: identity.adopted,
    salt: keyring?.state?.salt ?? newSalt(),
    retired: unique([...retiredKeys(observed), ...droppedAdopted]),
    neverHadJetStream:
      ((last ? keyring?.state?.neverHadJetStream : !identity.adopted) && !hasJetStream(limits)) || undefined,
    grants,
    lifetime,
  };
  return {
    publicKey,
    identity: identity.pair,
    newSeeds: rotation.newSeeds,
    state,
    retiringKeys: rotation.retiring.length > 0 ? rotation.retiring : undefined,
    lifetime,
    body,
    // The Go operator's JWTs have no name, and are not re-issued for want of one.
    name: spec.name ?? (last && last.claims.name === undefined && !spec.scopes?.length ? undefined : metadata.name),
    aud: spec.aud,
    unresolvedImports: unresolved,
  };
}
