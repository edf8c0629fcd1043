import type { NatsAccount } from '../../api/account.ts';
import { durationSeconds } from '../../api/units.ts';
import type { NatsUser } from '../../api/user.ts';
import type { World } from '../world.ts';
import { mayHaveCeiling } from './ceiling.ts';

/** A tenant sets its users' `revokeAfter`. Without a bound, it could put off the effect of a narrowed rule for ever. */
export const LONGEST_REVOKE_AFTER = 24 * 3600;

/** Seconds for which a replaced JWT stays valid. */
export function revokeAfter(world: World, account: NatsAccount | undefined, user?: NatsUser): number {
  // With no process to come back later, a grace period would never end.
  if (world.offline) return 0;
  const ofAccount = durationSeconds(account?.spec.revokeAfter);
  const ofUser = durationSeconds(user?.spec.revokeAfter);
  if (ofUser === undefined) return ofAccount ?? world.revokeAfter;
  const bounded = account && user && mayHaveCeiling(world, account, user.metadata.namespace);
  return Math.min(ofUser, ofAccount ?? (bounded ? world.revokeAfter : LONGEST_REVOKE_AFTER));
}
