// Bringing an account's ledger up to date: new entries in, as far as they fit, and dead ones out.
import type { Revocation } from '../../api/status.ts';
import type { AccountClaims, Revocations } from '../../jwt/claims.ts';
import type { World } from '../world.ts';
import { CLOCK_SKEW, type Ledger, covers, joinRevocations, matters, specRevocations } from './ledger.ts';
import { type Standing, heldLedger } from './standing.ts';
import type { WantedAccount } from './wanted.ts';

/** So many can wait in status. Beyond that, a user's finalizer waits instead. */
const MOST_PENDING = 1500;
const LONGEST_PRUNE_GAP = 3600;

function add(ledger: Map<string, Revocation>, entry: Revocation): void {
  const recorded = ledger.get(entry.publicKey);
  if (!covers(recorded, entry)) ledger.set(entry.publicKey, joinRevocations(recorded, entry));
}

/** What is stored, with whatever a newer JWT shows that it has missed. Nothing is known of those, so they stay. */
export function storedLedger(
  standing: Standing,
  wanted: WantedAccount,
  buried?: AccountClaims,
): Map<string, Revocation> {
  const { keyring, fault, last } = standing;
  if (fault) return new Map();
  const stored = heldLedger(standing);
  const ledger = new Map(stored);
  const lost = keyring?.state !== undefined && (!stored || last?.jwt !== keyring.jwt);
  for (const claims of [lost ? last?.claims : undefined, buried]) {
    for (const [publicKey, upTo] of Object.entries(claims?.nats.revocations ?? {})) {
      const known = Math.max(ledger.get(publicKey)?.upTo ?? 0, specRevocations(standing.account)[publicKey] ?? 0);
      if (known < upTo) add(ledger, { publicKey, upTo, issuers: [wanted.publicKey] });
    }
  }
  return ledger;
}

/** What waits in status, then what users have asked for since. */
export function incomingRevocations(world: World, { account }: Standing, publicKey: string): Revocation[] {
  const incoming = new Map<string, Revocation>();
  for (const entry of account.status.pendingRevocations ?? []) add(incoming, entry);
  for (const entry of world.submittedRevocations(publicKey)) add(incoming, entry);
  return [...incoming.values()];
}

/** Adds what fits, and returns the rest. */
export function admit(ledger: Map<string, Revocation>, incoming: Revocation[], capacity: number): Revocation[] {
  return incoming.filter((entry) => {
    if (ledger.size >= capacity && !ledger.has(entry.publicKey)) return true;
    add(ledger, entry);
    return false;
  });
}

export function asPending(entries: Revocation[]): Revocation[] | undefined {
  return entries.length > 0 ? entries.slice(0, MOST_PENDING) : undefined;
}

export function prune(ledger: Map<string, Revocation>, issuers: string[], now: number): void {
  const allUpTo = ledger.get('*')?.upTo ?? 0;
  for (const [key, entry] of ledger) {
    if (!matters(entry, issuers, now) || (key !== '*' && entry.upTo <= allUpTo)) ledger.delete(key);
  }
}

/** A `*` in the spec can be removed again, so it replaces the entries that it covers only by becoming one itself. */
export function adoptWildcard(
  ledger: Map<string, Revocation>,
  { account }: Standing,
  identity: string,
  now: number,
): boolean {
  const upTo = specRevocations(account)['*'] ?? 0;
  if (upTo > now || upTo <= (ledger.get('*')?.upTo ?? 0)) return false;
  add(ledger, { publicKey: '*', upTo, issuers: [identity] });
  return true;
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
