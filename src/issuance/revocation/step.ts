// A user's plan is made in steps. Each takes the user's record and returns the next one, with the effects that go with
// it. Nothing is changed in place, so an attempt that fails halfway is simply not used.
import type { NatsUser, PendingRevocation } from '../../api/user.ts';
import type { Effect } from '../plan.ts';
import type { World } from '../world.ts';
import type { ObservedUser } from './observed-user.ts';
import type { Credential } from './record.ts';

/** What status says of a user's JWTs. The tenant can edit or lose the Secret, so this is what revocation goes by. */
export interface UserRecord {
  /** The JWT that the user is meant to have. */
  readonly credential: Credential | undefined;
  /** JWTs that have been replaced or ended, until the account has recorded their revocation. */
  readonly pending: PendingRevocation[];
  /** The JWT itself, unless it could serve as a password. */
  readonly shownJwt: string | undefined;
  readonly handledRotate: string | undefined;
  readonly renewAt?: number;
}

/** What every step may look at. */
export interface UserInputs {
  readonly world: World;
  readonly user: NatsUser;
  readonly observed: ObservedUser;
  readonly now: number;
}

/** A time at which to decide again. An urgent run ends somebody's access, and goes before other work. */
export interface Wake {
  at: number | undefined;
  urgently?: boolean;
}

export interface Step {
  readonly record: UserRecord;
  readonly effects?: Effect[];
  readonly wakes?: Wake[];
}

/** Gives each step the record of the one before it, and gathers their effects in order. */
export function inOrder(first: Step, ...steps: ((record: UserRecord) => Step)[]): Step {
  return steps.reduce((done, step) => {
    const { record, effects = [], wakes = [] } = step(done.record);
    return { record, effects: [...(done.effects ?? []), ...effects], wakes: [...(done.wakes ?? []), ...wakes] };
  }, first);
}
