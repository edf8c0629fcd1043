// What a rotation has to wait for in an account. Status usually says it, but a tenant can stop its status from
// following, by deleting the object under a finalizer of its own or by filling it. That must hold up nobody.
import type { NatsAccount } from '../../api/account.ts';
import { FINALIZER } from '../../api/names.ts';
import type { AccountClaims } from '../../jwt/claims.ts';
import { readable } from '../../jwt/error.ts';
import { decodeUnverified } from '../../jwt/token.ts';
import type { World } from '../world.ts';
import { findRecord } from './account-record.ts';
import { isDelivered, signedClaims } from './signed-account.ts';

export interface AccountInUse {
  /** Of the latest JWT that was given to the account server. */
  claims: AccountClaims;
  /** Whether a confirmation of its delivery can still come. */
  unconfirmed: boolean;
}

/** Its object is going, or gone, without our finalizer, and no JWT is signed for it any more. */
export const isReleased = ({ metadata }: NatsAccount): boolean =>
  metadata.deletionTimestamp !== undefined && !metadata.finalizers?.includes(FINALIZER);

export function accountInUse(world: World, account: NatsAccount): AccountInUse | undefined {
  const claims = signedClaims(account);
  if (!claims || isReleased(account)) return undefined;
  const { operator } = account.status;
  const { uid: ofTenant, jwt } = (operator && findRecord(world, operator, claims.sub)) ?? {};
  const recorded = ofTenant && jwt ? readable(() => decodeUnverified(jwt, 'account')) : undefined;
  if (recorded && recorded.iat > claims.iat) return { claims: recorded, unconfirmed: false };
  return { claims, unconfirmed: !isDelivered(account) && !(ofTenant && account.oversized) };
}
