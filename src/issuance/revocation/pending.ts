// A user's pending revocations: each waits for its time, is handed to its account, and goes once that has recorded it.
import { referenceFrom } from '../../api/objects.ts';
import type { PendingRevocation } from '../../api/user.ts';
import type { Effect } from '../plan.ts';
import { AccountView } from '../views/account-view.ts';
import { readExternalId } from '../views/external-account.ts';
import { findDetached, isRevokedIn } from './detached.ts';
import { isRecorded } from './ledger.ts';
import { heldByAnother } from './observed-user.ts';
import { addPending } from './record.ts';
import type { Step, UserInputs, UserRecord, Wake } from './step.ts';
import { hasTombstone } from './tombstone.ts';

/** A user's older replaced JWTs get no grace period, so that its status stays small. */
export const MOST_IN_GRACE = 12;
const LOOK_AGAIN_AFTER = 15;

/** `done` entries are forgotten. All others stay in the record. */
type NextMove = { is: 'done' } | { is: 'submit' } | { is: 'wait'; wake?: Wake };

const DONE: NextMove = { is: 'done' };
const SUBMIT: NextMove = { is: 'submit' };

/** The account has no NatsAccount: it was deleted or orphaned, or is about to be restored. */
function moveWithoutAccount(entry: PendingRevocation, surplus: boolean, { world, user, now }: UserInputs): NextMove {
  const { metadata, spec } = user;
  const detached = findDetached(world, entry.account);
  if (detached) return isRevokedIn(detached, entry, now) ? DONE : SUBMIT;
  if (hasTombstone(world, entry.account)) return DONE;
  if (!metadata.deletionTimestamp) return surplus ? DONE : { is: 'wait' };
  // The account may be there, in a namespace that we may not read.
  const hidden = world.visibility(referenceFrom(metadata, spec.accountRef).namespace) === 'refused';
  return hidden ? { is: 'wait', wake: { at: now + LOOK_AGAIN_AFTER } } : DONE;
}

function nextMove(entry: PendingRevocation, surplus: boolean, inputs: UserInputs): NextMove {
  const { world, user, now } = inputs;
  // We cannot sign that account's JWT, so these JWTs end only when they expire.
  if (readExternalId(entry.account)) return DONE;
  const view = AccountView.withKey(world, entry.account);
  const inGrace = entry.due > now && !surplus && view?.access(user.metadata, entry.scope) !== 'denied';
  if (inGrace) return { is: 'wait', wake: { at: entry.due, urgently: true } };
  const move = view
    ? isRecorded(world, view.account, entry, now)
      ? DONE
      : SUBMIT
    : moveWithoutAccount(entry, surplus, inputs);
  return move.is === 'submit' && heldByAnother(world, user, entry.account, entry.publicKey) ? DONE : move;
}

/** Whether the entry would be forgotten as soon as it is due. */
export function isNeedless(entry: PendingRevocation, inputs: UserInputs): boolean {
  return nextMove({ ...entry, due: 0 }, false, inputs).is === 'done';
}

/** Submits what is due, and forgets what the account has recorded. */
export function submitDueRevocations(record: UserRecord, inputs: UserInputs): Step {
  const { namespace } = inputs.user.metadata;
  const firstInGrace = record.pending.length - MOST_IN_GRACE;
  const moves = record.pending.map((entry, index) => ({ entry, move: nextMove(entry, index < firstInGrace, inputs) }));
  const submission = ({ account, scope, due, ...revocation }: PendingRevocation): Effect => ({
    action: 'revoke',
    account,
    revocation: { ...revocation, namespace },
  });
  return {
    record: { ...record, pending: moves.filter(({ move }) => move.is !== 'done').map(({ entry }) => entry) },
    effects: moves.filter(({ move }) => move.is === 'submit').map(({ entry }) => submission(entry)),
    wakes: moves.flatMap(({ move }) => (move.is === 'wait' && move.wake ? [move.wake] : [])),
  };
}

/** Adds entries to a record whose own have been submitted already. */
export function addRevocations(record: UserRecord, entries: PendingRevocation[], inputs: UserInputs): Step {
  const submitted = submitDueRevocations({ ...record, pending: entries }, inputs);
  return { ...submitted, record: { ...record, pending: submitted.record.pending.reduce(addPending, record.pending) } };
}
