// Bringing an account's ledger up to date: new entries in, and dead ones out.
import type { Revocation } from '../../api/status.ts';
import type { AccountClaims, Revocations } from '../../jwt/claims.ts';
import { isPublicKey } from '../../jwt/keys.ts';
import type { ObservedAccount } from '../views/observed-account.ts';
import { specRevocations } from '../views/signed-account.ts';
import type { World } from '../world.ts';
import { CLOCK_SKEW, type Ledger, covers, joinRevocations, ledgerInSecret, stillNeeded } from './ledger.ts';

/** So many can wait in status. Beyond that, a user's finalizer waits instead. */
const MOST_PENDING = 1500;
const LONGEST_PRUNE_GAP = 3600;

export function add(ledger: Map<string, Revocation>, entry: Revocation): void {
  const recorded = ledger.get(entry.publicKey);
  if (!covers(recorded, entry)) ledger.set(entry.publicKey, joinRevocations(recorded, entry));
}

/**
 * What is stored, with whatever other JWTs of the account show that it has missed. Who signed the JWTs that such an
 * entry covers is not known, so it is tied to the identity, and no rotation drops it.
 */
export function storedLedger(observed: ObservedAccount, tombstoneClaims?: AccountClaims): Map<string, Revocation> {
  const { account, keyring, fault, last, onServers } = observed;
  const stored = ledgerInSecret(observed);
  const ledger = new Map(stored);
  for (const entry of account.status.pendingRevocations ?? []) {
    if (!fault && (last?.claims.nats.revocations?.[entry.publicKey] ?? 0) >= entry.upTo) add(ledger, entry);
  }
  const lost = fault !== undefined || (keyring?.state !== undefined && (!stored || last?.jwt !== keyring.jwt));
  for (const claims of [lost ? last?.claims : undefined, tombstoneClaims, onServers]) {
    for (const [publicKey, upTo] of Object.entries(claims?.nats.revocations ?? {})) {
      const known = Math.max(ledger.get(publicKey)?.upTo ?? 0, specRevocations(account)[publicKey] ?? 0);
      const usable = known < upTo && (publicKey === '*' || isPublicKey(publicKey, 'user'));
      if (claims && usable) add(ledger, { publicKey, upTo, issuers: [claims.sub] });
    }
  }
  return ledger;
}

/** What waits in status, then what users have asked for since. */
export function incomingRevocations(world: World, { account }: ObservedAccount, publicKey: string): Revocation[] {
  const incoming = new Map<string, Revocation>();
  for (const entry of account.status.pendingRevocations ?? []) add(incoming, entry);
  for (const entry of world.submittedRevocations(publicKey)) add(incoming, entry);
  return [...incoming.values()];
}

/** Replaces every entry up to this time with one that revokes all users. It stays for good. */
export function addWildcard(ledger: Map<string, Revocation>, identity: string, upTo: number): void {
  add(ledger, { publicKey: '*', upTo, issuers: [identity] });
  for (const [key, entry] of ledger) if (key !== '*' && entry.upTo <= upTo) ledger.delete(key);
}

export function asPending(entries: Revocation[]): Revocation[] | undefined {
  return entries.length > 0 ? entries.slice(0, MOST_PENDING) : undefined;
}

export function prune(ledger: Map<string, Revocation>, issuers: string[], now: number): void {
  const allUpTo = ledger.get('*')?.upTo ?? 0;
  for (const [key, entry] of ledger) {
    if (!stillNeeded(entry, issuers, now) || (key !== '*' && entry.upTo <= allUpTo)) ledger.delete(key);
  }
}

/** A `*` in the spec can be removed again, so it replaces the entries that it covers only by becoming one itself. */
export function wildcardInSpec(ledger: Ledger, { account }: ObservedAccount, now: number): number | undefined {
  const upTo = specRevocations(account)['*'] ?? 0;
  return upTo <= now && upTo > (ledger.get('*')?.upTo ?? 0) ? upTo : undefined;
}

/** When dropping expired entries is worth a JWT of its own. The longer the list, the more are gathered first. */
export function pruneTime(ledger: Ledger, lastIat: number): number {
  let earliest = Infinity;
  for (const { validUntil = Infinity } of ledger.values()) earliest = Math.min(earliest, validUntil + CLOCK_SKEW);
  return Math.max(earliest, lastIat + Math.min(ledger.size, LONGEST_PRUNE_GAP));
}

export function ledgerTimes(ledger: Ledger): Revocations {
  const times: Revocations = {};
  for (const { publicKey, upTo } of ledger.values()) times[publicKey] = upTo;
  return times;
}

export function sameLedger(a: Ledger | undefined, b: Ledger): boolean {
  return a?.size === b.size && [...b].every(([key, entry]) => a.get(key) === entry);
}
