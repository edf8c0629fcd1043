// When a JWT on the servers must not be replaced yet.
import { endsMore, isOutsideLineage } from '../../issuance/views/lineage.ts';
import { decodeUnverified } from '../../jwt/token.ts';
import type { Reporter } from '../options.ts';
import type { Fleet } from '../servers/fleet.ts';
import { type Account, Token } from './wanted.ts';

/**
 * A cluster that was restored from a copy has an older revocation list than the servers. Pushing it would let
 * deleted users back in, so the servers' JWT goes to the operator first. So does any later one, for the operator to
 * sign past it: resolvers that compare their JWTs take the later, and would bring it back.
 */
export function awaitsMerge({ id, token, lineage }: Account, jwt: string, fleet: Fleet, reporter: Reporter): boolean {
  const held = new Token(jwt);
  if (held.account !== token.account || !isOutsideLineage(held, token, lineage)) return false;
  if (held.fault || fleet.trusting(held.issuer).length === 0) return false;
  const isLater = held.issuedAt > token.issuedAt;
  const endsAccess = endsMore(decodeUnverified(jwt, 'account'), decodeUnverified(token.jwt, 'account'));
  if (!isLater && !endsAccess) return false;
  // With nobody to merge the two, a later one counts if ours would let somebody back in.
  return reporter.serverJwt?.(id, jwt) === true || (isLater && endsAccess);
}
