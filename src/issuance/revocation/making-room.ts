// Keeping room in the revocation list, so that a revocation never waits for it. As the list fills:
//
//   50%   a Warning; a namespace that fills it quickly gets no new user keys (paused-namespaces.ts)
//   70%   the signing keys that we made are rotated, and the entries of their users go with them; entries that
//         no rotation drops give way to a `*` that is older than every JWT in use
//   85%   no namespace gets new user keys
//   full  a `*` replaces the older half at once, and the users that it covers are issued again
import type { AccountStatus } from '../../api/account.ts';
import type { OtherCondition } from '../../api/reasons.ts';
import type { Revocation } from '../../api/status.ts';
import { type KeyRecord, type KeyringState, SIGNING } from '../keys/keyring.ts';
import { isLoginSlot } from '../keys/slots.ts';
import { LONGEST_REVOKE_AFTER, revokeAfter } from '../permissions/revoke-after.ts';
import type { PlanBuilder } from '../plan.ts';
import type { ObservedAccount } from '../views/observed-account.ts';
import { issuersOf, specRevocations } from '../views/signed-account.ts';
import type { WantedAccount } from '../views/wanted-account.ts';
import type { World } from '../world.ts';
import { capacityOf } from './capacity.ts';
import { type Ledger, ledgerInSecret, stillNeeded } from './ledger.ts';
import { incomingRevocations } from './list.ts';

export const Fill = { warn: 0.5, rotate: 0.7, pause: 0.85 } as const;
/** A rotation or a `*` that frees less of the list than this is not worth what it costs. */
const LEAST_GAIN = 0.1;
/** A user's `iat` is rounded down, and a key's `addedAt` up. */
const ROUNDING = 2;

const rotatesWhenFull = ({ account }: ObservedAccount): boolean => account.spec.keys?.rotateWhenFull !== false;

/** A login's JWT is never revoked, so its key has no part in this. */
const userKeys = (keys: KeyRecord[]): KeyRecord[] => keys.filter(({ slot }) => !isLoginSlot(slot));

/** A `*` would end such users too, and we could not issue them again. */
function mayHaveUsersMadeElsewhere({ account: { spec } }: ObservedAccount, state: KeyringState): boolean {
  const foreignKey = Boolean(spec.signing_keys?.length) || spec.scopes?.some((scope) => scope.publicKey);
  return Boolean(state.identityAdopted) || Boolean(foreignKey) || state.keys.some((key) => key.adopted);
}

/** No JWT by one of these keys is this old. */
function timeBefore(keys: KeyRecord[]): number {
  const added = userKeys(keys).map(({ addedAt }) => Math.floor(addedAt));
  return added.length > 0 ? Math.min(...added) - ROUNDING : 0;
}

function isWorthwhile(ledger: Ledger, capacity: number, freed: (entry: Revocation) => boolean): boolean {
  return (
    [...ledger.values()].filter((entry) => entry.publicKey !== '*' && freed(entry)).length >= capacity * LEAST_GAIN
  );
}

/** Whether new signing keys would make room that is not on its way already. */
export function rotationHelps(
  observed: ObservedAccount,
  state: KeyringState,
  ledger: Ledger,
  capacity: number,
): boolean {
  if (!rotatesWhenFull(observed) || observed.fault) return false;
  if (!mayHaveUsersMadeElsewhere(observed, state)) {
    const covered = timeBefore(state.keys);
    return isWorthwhile(ledger, capacity, ({ upTo }) => upTo > covered);
  }
  const own = state.keys.filter((key) => !key.adopted).map((key) => key.publicKey);
  const listed = observed.last ? issuersOf(observed.last.claims) : [];
  const staying = listed.filter((key) => !own.includes(key));
  return isWorthwhile(ledger, capacity, ({ issuers }) => !issuers.some((issuer) => staying.includes(issuer)));
}

/** Whether the account will have room again without anybody's help. */
export function makesRoom(observed: ObservedAccount, state: KeyringState, ledger: Ledger, capacity: number): boolean {
  const byWildcard = rotatesWhenFull(observed) && !observed.fault && !mayHaveUsersMadeElsewhere(observed, state);
  return byWildcard || rotationHelps(observed, state, ledger, capacity);
}

export interface Pressure {
  rotate: boolean;
  /** What is waiting does not fit, so a key that nothing uses any more goes without its grace period. */
  full: boolean;
}

/** Going by the last JWT, because the next one depends on the answer. */
export function listPressure(world: World, observed: ObservedAccount): Pressure {
  const { account, keyring, last } = observed;
  const ledger = ledgerInSecret(observed);
  if (!last || !keyring?.state || !ledger?.size) return { rotate: false, full: false };
  const { name, aud, nats, sub } = last.claims;
  const body = { ...nats, revocations: specRevocations(account) };
  const { capacity } = capacityOf(observed, { name, aud, body, state: keyring.state });
  const waiting = incomingRevocations(world, observed, sub).filter(({ publicKey }) => !ledger.has(publicKey));
  return {
    rotate: ledger.size >= capacity * Fill.rotate && rotationHelps(observed, keyring.state, ledger, capacity),
    full: ledger.size + waiting.length > capacity,
  };
}

/**
 * The identity can never be dropped, so no rotation frees the entries of users that it signed, nor those whose signer
 * is not known. A `*` from before the oldest signing key does, and refuses nobody once all users have left the identity.
 */
export function harmlessWildcard(
  world: World,
  builder: PlanBuilder<AccountStatus>,
  observed: ObservedAccount,
  { publicKey: identity, state, body }: WantedAccount,
  { ledger, capacity }: { ledger: Ledger; capacity: number },
): number | undefined {
  if (ledger.size < capacity * Fill.rotate || !rotatesWhenFull(observed) || observed.fault) return undefined;
  if (mayHaveUsersMadeElsewhere(observed, state) || state.signers[SIGNING] === identity) return undefined;
  // The age of a key whose seed we lack is a guess.
  if (!state.keys.every(({ publicKey }) => observed.keyring?.pair(publicKey))) return undefined;
  const upTo = timeBefore(state.keys);
  const issuers = issuersOf({ sub: identity, nats: body });
  const onlyByWildcard = (entry: Revocation): boolean => entry.upTo <= upTo && stillNeeded(entry, issuers, builder.now);
  if (!isWorthwhile(ledger, capacity, onlyByWildcard)) return undefined;
  if (world.usersBy('issuer', identity).length > 0) return undefined;

  const drainedAt = world.usersBy('account', identity).reduce((latest, user) => {
    const { earlierIssuers = [], iat = 0 } = user.status.credential ?? {};
    // A user that is renewed often must not put this off for ever.
    const movedAt = Math.min(iat, upTo + LONGEST_REVOKE_AFTER);
    return earlierIssuers.includes(identity)
      ? Math.max(latest, movedAt + revokeAfter(world, observed.account, user))
      : latest;
  }, 0);
  builder.wake(drainedAt);
  return drainedAt <= builder.now ? upTo : undefined;
}

export function nearSizeLimit(automatic: boolean): OtherCondition {
  const remedy = automatic
    ? 'The account rotates its signing keys by itself when the revocation list is 70% full; users with a ttl leave the list sooner.'
    : 'Rotate the signing key (a new name in spec.keys.signing): the revocations of its users go with it. Those of ' +
      'users that the identity signed go with a * in spec.revocations. If the list fills up, older users are refused ' +
      'until they have read new credentials.';
  const message = `The JWT uses over half of what can be stored and delivered. ${remedy}`;
  return { type: 'NearSizeLimit', status: 'True', reason: 'ManyRevocations', message };
}
