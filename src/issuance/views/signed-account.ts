// What an account's published JWT says. Status is the place to read it: tenants can write the Secret, not status.
import type { Delivery, NatsAccount } from '../../api/account.ts';
import { RESERVED_TAG_PREFIX } from '../../api/names.ts';
import { parseTime } from '../../api/units.ts';
import { type AccountBody, type AccountClaims, type Revocations, keyOfSigningEntry } from '../../jwt/claims.ts';
import { readable } from '../../jwt/error.ts';
import { isPublicKey } from '../../jwt/keys.ts';
import { decodeUnverified } from '../../jwt/token.ts';
import { unique } from '../compare.ts';
import { memoize } from '../memo.ts';

const LOCKED_OUT = `${RESERVED_TAG_PREFIX}locked-out`;

export const signedClaims = memoize(({ status }: NatsAccount): AccountClaims | undefined => {
  const { jwt, publicKey } = status;
  const claims = jwt ? readable(() => decodeUnverified(jwt, 'account')) : undefined;
  return claims?.sub === publicKey ? claims : undefined;
});

export function signingKeysOf(claims: { nats: AccountBody } | undefined): string[] {
  return (claims?.nats.signing_keys ?? []).map(keyOfSigningEntry);
}

/** Every key whose users the account admits. */
export const issuersOf = memoize((claims: { sub: string; nats: AccountBody }): string[] => [
  claims.sub,
  ...signingKeysOf(claims),
]);

export function isLockedOut(claims: { nats: AccountBody } | undefined): boolean {
  return claims?.nats.tags?.includes(LOCKED_OUT) ?? false;
}

/** Admits nobody and shares nothing. Keys and revocations stay, in case the account comes back. */
export function lockOut({ limits, signing_keys, revocations, tags = [] }: AccountBody): AccountBody {
  const closed = { ...limits, conn: 0, leaf: 0 };
  return {
    type: 'account',
    version: 2,
    limits: closed,
    signing_keys,
    revocations,
    tags: unique([...tags, LOCKED_OUT]),
  };
}

export function isComplete(delivery: Delivery | undefined): boolean {
  return delivery !== undefined && delivery.servers > 0 && delivery.confirmed >= delivery.servers;
}

export function isDelivered(account: NatsAccount): boolean {
  const { delivery } = account.status;
  return isComplete(delivery) && delivery?.jwtId === signedClaims(account)?.jti;
}

/** The keys whose users the servers are known to admit. */
export function deliveredKeys(account: NatsAccount): string[] {
  const claims = signedClaims(account);
  if (!claims || isLockedOut(claims)) return [];
  return isDelivered(account) ? issuersOf(claims) : (account.status.deliveredKeys ?? []);
}

export function revocationTimes(written: Record<string, string | number> = {}): Revocations {
  return Object.fromEntries(Object.entries(written).map(([key, time]) => [key, parseTime(time) ?? 0]));
}

/** The readable entries of `spec.revocations`: they are obeyed even while another field is at fault. */
export const specRevocations = memoize(({ spec }: NatsAccount): Revocations =>
  Object.fromEntries(
    Object.entries(revocationTimes(spec.revocations)).filter(
      ([key, time]) => Number.isSafeInteger(time) && time > 0 && (key === '*' || isPublicKey(key, 'user')),
    ),
  ),
);

export interface SignedAccount {
  jwt: string;
  claims: AccountClaims;
}

/** Of several with one `iat`, the first. */
export function latestJwt(jwts: (SignedAccount | undefined)[]): SignedAccount | undefined {
  return jwts.reduce(
    (latest, each) => (each && each.claims.iat > (latest?.claims.iat ?? 0) ? each : latest),
    undefined,
  );
}
