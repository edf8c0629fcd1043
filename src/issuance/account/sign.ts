// From what an account should be to its JWT and Secret. Nothing is signed unless a claim differs or renewal is due.
import type { AccountStatus, PausedNamespace } from '../../api/account.ts';
import { SecretKey, SecretType } from '../../api/names.ts';
import type { Revocation } from '../../api/status.ts';
import { formatTime, parseTime } from '../../api/units.ts';
import { same } from '../../common/equality.ts';
import type { AccountBody } from '../../jwt/claims.ts';
import type { KeyPair } from '../../jwt/keys.ts';
import { decodeUnverified, encode } from '../../jwt/token.ts';
import { compact } from '../compare.ts';
import { SIGNING, keyringData, writeLasting } from '../keys/keyring.ts';
import { freshExpiry, outlives, renewalTime } from '../permissions/lifetime.ts';
import type { PlanBuilder } from '../plan.ts';
import { type Capacity, capacityOf } from '../revocation/capacity.ts';
import { type Ledger, latestOf, packLedger, readLedger, stillNeeded, wildcardLeaving } from '../revocation/ledger.ts';
import {
  add,
  addWildcard,
  incomingRevocations,
  ledgerTimes,
  prune,
  pruneTime,
  sameLedger,
  storedLedger,
  wildcardInSpec,
} from '../revocation/list.ts';
import { Fill, harmlessWildcard, makesRoom, nearSizeLimit } from '../revocation/making-room.ts';
import { pausedNamespaces } from '../revocation/paused-namespaces.ts';
import type { StoredTombstone } from '../revocation/tombstone.ts';
import type { ObservedAccount } from '../views/observed-account.ts';
import { type SignedAccount, isLockedOut, issuersOf, lockOut } from '../views/signed-account.ts';
import type { WantedAccount } from '../views/wanted-account.ts';
import type { World } from '../world.ts';

export interface Signing {
  observed: ObservedAccount;
  wanted: WantedAccount;
  signer: KeyPair;
  lockedOut: boolean;
  /** The record of an earlier object with this identity. */
  tombstone: StoredTombstone | undefined;
}

export interface Signed extends SignedAccount {
  renewAt: number | undefined;
  /** Revocations that the Secret does not hold. */
  unstored: Revocation[];
  paused: PausedNamespace[];
}

/**
 * A server ignores a pushed JWT that is not valid at that moment, and keeps the old claims. So outside its lifetime,
 * an account that may have been delivered gets a lock-out instead.
 */
export function isOutsideLifetime({ last }: ObservedAccount, { lifetime }: WantedAccount, now: number): boolean {
  const { notBefore = 0, expiresAt = Infinity } = lifetime;
  if (now >= expiresAt) return true;
  return now < notBefore && last !== undefined && (last.claims.nbf !== notBefore || isLockedOut(last.claims));
}

/** The `iat` of what else the servers may hold, which our JWT has to follow. */
function latestRival({ observed, tombstone }: Signing): number {
  return Math.max(tombstone?.claims.iat ?? 0, observed.onServers?.iat ?? 0);
}

function isCurrent(signing: Signing, body: AccountBody, now: number): boolean {
  const {
    observed: { last },
    wanted,
    signer,
    lockedOut,
  } = signing;
  if (!last || last.claims.iss !== signer.publicKey || last.claims.iat <= latestRival(signing)) return false;
  const { name, aud, nbf, exp, nats } = last.claims;
  const lifetime = lockedOut ? {} : wanted.lifetime;
  if (name !== wanted.name || aud !== wanted.aud || nbf !== lifetime.notBefore) return false;
  if (outlives(lifetime, exp, now) || (renewalTime(lifetime, exp, wanted.publicKey) ?? Infinity) <= now) return false;
  return same(compact(nats), body);
}

function bodyWith({ wanted, lockedOut }: Signing, ledger: Ledger): AccountBody {
  const body = { ...wanted.body, revocations: latestOf(wanted.body.revocations, ledgerTimes(ledger)) };
  return compact(lockedOut ? lockOut(body) : body);
}

function signNext(world: World, signing: Signing, body: AccountBody, now: number): SignedAccount {
  const { observed, wanted, signer, lockedOut } = signing;
  const lifetime = lockedOut ? {} : wanted.lifetime;
  const next = Math.max(Math.floor(now), (observed.last?.claims.iat ?? 0) + 1, latestRival(signing) + 1);
  // A write that timed out may have stored another JWT with this `iat`.
  const iat = world.refusedWrite('secret') ? next + 1 : next;
  const times = { iat, nbf: lifetime.notBefore, exp: freshExpiry(lifetime, now) };
  const jwt = encode({ sub: wanted.publicKey, name: wanted.name, aud: wanted.aud, ...times, nats: body }, signer);
  return { jwt, claims: decodeUnverified(jwt, 'account') };
}

/** Says who is paused and what is being done about the list, and makes room at once if it has overflowed. */
function keepWithinCapacity(
  world: World,
  builder: PlanBuilder<AccountStatus>,
  { observed, wanted }: Signing,
  ledger: Map<string, Revocation>,
  room: Capacity,
): PausedNamespace[] {
  const { capacity } = room;
  const nearLimit = room.usedShare(ledger.size) >= Fill.warn;
  const added = wanted.state.keys.filter(({ slot }) => slot === SIGNING).map(({ addedAt }) => addedAt);
  const use = {
    ledger,
    capacity,
    fillingSince: added.length > 0 ? Math.min(...added) : 0,
    makesRoom: nearLimit && makesRoom(observed, wanted.state, ledger, capacity),
  };
  const before = observed.account.status.pausedNamespaces ?? [];
  // `render` issues in one run, and nobody would come back after a pause.
  const paused = world.offline ? [] : pausedNamespaces(world, before, wanted.publicKey, use, builder.now);
  for (const { until } of paused) builder.wake(parseTime(until));
  if (nearLimit) builder.conditions.push(nearSizeLimit(use.makesRoom));
  if (ledger.size <= capacity) return paused;

  const upTo = wildcardLeaving(
    [...ledger.values()].map((entry) => entry.upTo),
    Math.floor(capacity / 2),
  );
  addWildcard(ledger, wanted.publicKey, upTo);
  const message = `The revocation list was full, so every user JWT issued up to ${formatTime(upTo)} is revoked. NatsUsers get new credentials.`;
  builder.event('Warning', 'RevocationListFull', message);
  return paused;
}

export function signAccount(world: World, builder: PlanBuilder<AccountStatus>, signing: Signing): Signed {
  const { observed, wanted, lockedOut, tombstone } = signing;
  const { account, keyring, fault, last } = observed;
  const { publicKey } = wanted;
  const { now } = builder;
  const issuers = issuersOf({ sub: publicKey, nats: wanted.body });
  const room = capacityOf(observed, wanted);
  const ledger = storedLedger(observed, tombstone?.claims);
  const needed = (entry: Revocation): boolean =>
    stillNeeded(entry, issuers, now) && entry.upTo > (ledger.get('*')?.upTo ?? 0);

  const adopted =
    !fault && room.usedShare(ledger.size) >= Fill.warn ? wildcardInSpec(ledger, observed, now) : undefined;
  const wildcard = adopted ?? harmlessWildcard(world, builder, observed, wanted, { ledger, capacity: room.capacity });
  if (wildcard !== undefined) addWildcard(ledger, publicKey, wildcard);
  const incoming = incomingRevocations(world, observed, publicKey).filter(needed);

  // Dead entries go with the next JWT that is signed anyway, or when their time has come.
  const quiet = incoming.length === 0 && ledger.size <= room.capacity && now < pruneTime(ledger, last?.claims.iat ?? 0);
  const untouched = quiet && isCurrent(signing, bodyWith(signing, ledger), now);
  if (!untouched) prune(ledger, issuers, now);
  for (const entry of incoming) add(ledger, entry);
  const paused = keepWithinCapacity(world, builder, signing, ledger, room);
  const body = untouched ? undefined : bodyWith(signing, ledger);
  const signed = body && !isCurrent(signing, body, now) ? signNext(world, signing, body, now) : last;
  if (!signed) throw new Error('an account with no JWT was taken for current');

  if (!fault) {
    const data = keyringData(keyring, { ...wanted, jwt: signed.jwt });
    if (!sameLedger(keyring && readLedger(keyring.secret), ledger)) data[SecretKey.revocations] = packLedger(ledger);
    builder.effects.push(...writeLasting(account.metadata, SecretType.account, data, keyring?.secret));
  }
  const renewAt = renewalTime(lockedOut ? {} : wanted.lifetime, signed.claims.exp, publicKey);
  builder.wake(renewAt);
  builder.wake(pruneTime(ledger, signed.claims.iat));
  return { ...signed, renewAt, paused, unstored: fault ? incoming.filter(needed) : [] };
}
