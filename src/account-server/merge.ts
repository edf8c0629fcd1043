// When a JWT on the servers must not be replaced yet.
import { endsMore, isOutsideLineage } from '../issuance/account/lineage.ts';
import { decodeUnverified } from '../jwt/token.ts';
import type { Fleet } from './fleet.ts';
import type { Reporter } from './options.ts';
import { type Account, Token } from './wanted.ts';

/**
 * A cluster that was restored from a copy has an older revocation list than the servers. Pushing it would let
 * deleted users back in, so the servers' JWT goes to the operator first.
 */
export function awaitsMerge({ id, token, lineage }: Account, jwt: string, fleet: Fleet, reporter: Reporter): boolean {
  const held = new Token(jwt);
  if (held.account !== token.account || !isOutsideLineage(held, token, lineage)) return false;
  if (held.fault || fleet.trusting(held.issuer).length === 0) return false;
  if (!endsMore(decodeUnverified(jwt, 'account'), decodeUnverified(token.jwt, 'account'))) return false;
  // With nobody to merge the two, the later one counts.
  return reporter.serverJwt?.(id, jwt) === true || held.issuedAt > token.issuedAt;
}
