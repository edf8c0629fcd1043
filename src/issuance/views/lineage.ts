// Telling the JWTs that an account's present one builds on from those that it has never seen. After a restore the
// servers hold one of the second kind, with revocations that the cluster has forgotten.
import type { Lineage } from '../../api/account.ts';
import type { AccountClaims, Export, Revocations } from '../../jwt/claims.ts';
import { unique } from '../compare.ts';
import { signingKeysOf } from './signed-account.ts';

const MOST_JWT_IDS = 16;

interface JwtIdentity {
  id: string;
  issuedAt: number;
}

export function isOutsideLineage(held: JwtIdentity, ours: JwtIdentity, lineage: Lineage | undefined): boolean {
  return (
    held.id !== ours.id && held.issuedAt >= (lineage?.since ?? ours.issuedAt) && !lineage?.jwtIds.includes(held.id)
  );
}

/** The lineage of a JWT that is built on these as well. The oldest stays, since the servers may still have it. */
export function extendLineage(lineage: Lineage | undefined, ancestors: AccountClaims[]): Lineage | undefined {
  if (ancestors.length === 0) return lineage;
  const [oldest = '', ...later] = unique([...(lineage?.jwtIds ?? []), ...ancestors.map(({ jti }) => jti)]);
  const since = lineage?.since ?? Math.min(...ancestors.map(({ iat }) => iat));
  return { since, jwtIds: [oldest, ...later.slice(1 - MOST_JWT_IDS)] };
}

function revokesMore(theirs: Revocations = {}, ours: Revocations = {}): boolean {
  return Object.entries(theirs).some(([key, upTo]) => upTo > Math.max(ours[key] ?? 0, ours['*'] ?? 0));
}

/**
 * The keys of `ours` that the other JWT has dropped, and the revocations of their users with them. One that lists no
 * key at all is no successor of a JWT that does, and says nothing about them.
 */
export function keysDroppedBy(other: AccountClaims, ours: string[]): string[] {
  const listed = signingKeysOf(other);
  return listed.length === 0 ? [] : ours.filter((key) => !listed.includes(key));
}

/** Whether putting `ours` in the place of `other` could let a user or an importer back in. */
export function endsMore(other: AccountClaims, ours: AccountClaims): boolean {
  const withdrawsMore = ({ type, subject, revocations }: Export): boolean => {
    const twin = ours.nats.exports?.find((entry) => entry.type === type && entry.subject === subject);
    return twin !== undefined && revokesMore(revocations, twin.revocations);
  };
  return (
    revokesMore(other.nats.revocations, ours.nats.revocations) ||
    (other.nats.exports ?? []).some(withdrawsMore) ||
    keysDroppedBy(other, signingKeysOf(ours)).length > 0
  );
}
