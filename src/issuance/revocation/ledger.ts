// The revocations that we made, with what tells when each can go: the JWT itself has only a key and a time.
import { gunzipSync, gzipSync } from 'node:zlib';
import * as z from 'zod';
import type { NatsAccount } from '../../api/account.ts';
import { SecretKey, SecretType } from '../../api/names.ts';
import type { Secret } from '../../api/objects.ts';
import { type Revocation, isTrue } from '../../api/status.ts';
import { revokingEntry } from '../../jwt/chain.ts';
import type { AccountClaims, Revocations } from '../../jwt/claims.ts';
import { unique } from '../compare.ts';
import { cachedKeyring } from '../keys/keyring.ts';
import { memoize } from '../memo.ts';
import type { ObservedAccount } from '../views/observed-account.ts';
import { issuersOf, signedClaims, specRevocations } from '../views/signed-account.ts';
import type { World } from '../world.ts';

/** By the user's public key. */
export type Ledger = ReadonlyMap<string, Revocation>;

/** A server's clock may be behind ours, so an entry outlasts its JWTs by this many seconds. */
export const CLOCK_SKEW = 10;
const LARGEST_LEDGER = 16 * 1024 * 1024;

const stored = z.object({
  issuers: z.array(z.array(z.string())),
  /** Key, `upTo`, `validUntil` or 0, and an index into `issuers`. */
  entries: z.array(z.tuple([z.string().regex(/^(\*|U[A-Z2-7]{55})$/), z.int(), z.int(), z.int()])),
  /** The namespaces of the entries, in their order: each name with how many entries in a row have it. */
  namespaces: z.array(z.tuple([z.string().max(63), z.int().min(1).max(100_000)])).default([]),
});

/** Undefined where it is damaged or missing. */
export const readLedger = memoize((secret: Secret): Ledger | undefined => {
  try {
    const packed = Buffer.from(secret.data[SecretKey.revocations] ?? '', 'base64');
    const text = gunzipSync(packed, { maxOutputLength: LARGEST_LEDGER }).toString();
    const { issuers, entries, namespaces } = stored.parse(JSON.parse(text));
    const namespaceAt = new Array<string>(entries.length);
    let start = 0;
    for (const [namespace, count] of namespaces) namespaceAt.fill(namespace, start, (start += count));
    return new Map(
      entries.map(([publicKey, upTo, validUntil, index], place) => [
        publicKey,
        {
          publicKey,
          upTo,
          validUntil: validUntil || undefined,
          issuers: issuers[index] ?? [],
          namespace: namespaceAt[place] || undefined,
        },
      ]),
    );
  } catch {
    return undefined;
  }
});

export function packLedger(ledger: Ledger): string {
  const sets = new Map<string, number>();
  const namespaces = new Map<string, number>();
  const sorted = [...ledger.values()].sort(
    ({ namespace: a = '' }, { namespace: b = '' }) => Number(a > b) - Number(a < b),
  );
  const entries = sorted.map(({ publicKey, upTo, validUntil = 0, issuers, namespace = '' }) => {
    namespaces.set(namespace, (namespaces.get(namespace) ?? 0) + 1);
    const set = issuers.join(',');
    if (!sets.has(set)) sets.set(set, sets.size);
    return [publicKey, upTo, validUntil, sets.get(set)];
  });
  const issuers = [...sets.keys()].map((set) => set.split(','));
  return gzipSync(JSON.stringify({ issuers, entries, namespaces: [...namespaces] })).toString('base64');
}

export function joinRevocations(a: Revocation | undefined, b: Revocation): Revocation {
  const { publicKey, upTo, validUntil, issuers, namespace } = b;
  if (!a) return { publicKey, upTo, validUntil, issuers, namespace };
  return {
    namespace: a.namespace ?? namespace,
    publicKey,
    upTo: Math.max(a.upTo, upTo),
    validUntil: a.validUntil && validUntil && Math.max(a.validUntil, validUntil),
    issuers: unique([...a.issuers, ...issuers]),
  };
}

export function covers(recorded: Revocation | undefined, wanted: Revocation): boolean {
  if (!recorded || recorded.upTo < wanted.upTo) return false;
  if ((recorded.validUntil ?? Infinity) < (wanted.validUntil ?? Infinity)) return false;
  return wanted.issuers.every((issuer) => recorded.issuers.includes(issuer));
}

/** Whether any JWT that it covers could still be admitted without it. */
export function stillNeeded(
  { validUntil = Infinity, issuers }: Revocation,
  liveIssuers: string[],
  now: number,
): boolean {
  return now < validUntil + CLOCK_SKEW && issuers.some((issuer) => liveIssuers.includes(issuer));
}

/** Whether an account with these claims admits none of the JWTs that the revocation is for. */
export function isInEffect(claims: AccountClaims, revocation: Revocation, now: number): boolean {
  const revoked = revokingEntry(claims.nats.revocations, { sub: revocation.publicKey, iat: revocation.upTo });
  return revoked !== undefined || !stillNeeded(revocation, issuersOf(claims), now);
}

const unsignedOf = memoize(
  ({ status }: NatsAccount): Ledger => new Map(status.pendingRevocations?.map((entry) => [entry.publicKey, entry])),
);

/** Whether the account will never forget this revocation, so that the user may. */
export function isRecorded(world: World, account: NatsAccount, revocation: Revocation, now: number): boolean {
  const claims = signedClaims(account);
  if (claims && !stillNeeded(revocation, issuersOf(claims), now)) return true;
  if (covers(unsignedOf(account).get(revocation.publicKey), revocation)) return true;
  const keyring = cachedKeyring(world, account.metadata, SecretType.account);
  const ledger = keyring && readLedger(keyring.secret);
  // A `*` that the account made itself while its Secret could not be written stays for good all the same.
  const unstored = isTrue(account.status, 'Stalled') && keyring?.jwt !== account.status.jwt;
  const allUpTo = claims?.nats.revocations?.['*'] ?? 0;
  if (unstored && allUpTo >= revocation.upTo && allUpTo > (specRevocations(account)['*'] ?? 0)) return true;
  // Status has the JWT that is delivered, and follows the Secret by a moment.
  return [revocation.publicKey, '*'].some((key) => {
    const published = (claims?.nats.revocations?.[key] ?? 0) >= revocation.upTo;
    // The Secret is written first, so its ledger has whatever was published.
    if (keyring?.secret.abridged) return published;
    return published && covers(ledger?.get(key), key === '*' ? { ...revocation, issuers: [] } : revocation);
  });
}

/** The earliest time for a `*` that leaves at most this many of these entries uncovered. */
export function wildcardLeaving(times: number[], count: number): number {
  return times.toSorted((a, b) => b - a)[Math.max(count, 0)] ?? 0;
}

export function latestOf(...lists: (Revocations | undefined)[]): Revocations {
  const latest: Revocations = {};
  for (const list of lists) {
    for (const [key, time] of Object.entries(list ?? {})) latest[key] = Math.max(time, latest[key] ?? 0);
  }
  return latest;
}

export function ledgerInSecret({ keyring, fault }: ObservedAccount): Ledger | undefined {
  return keyring && !fault ? readLedger(keyring.secret) : undefined;
}
