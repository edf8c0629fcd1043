// What to do about a NatsUser: first end what has to end, then apply the spec, or else keep the last good JWT.
import { systemUserName } from '../../api/names.ts';
import { referenceFrom } from '../../api/objects.ts';
import { isTrue } from '../../api/status.ts';
import type { NatsUser, UserStatus } from '../../api/user.ts';
import { keyOf } from '../../common/object-key.ts';
import { type Plan, PlanBuilder } from '../plan.ts';
import { limitGraceUnderCeiling, revokeIfBeyondCeiling } from '../revocation/ceiling.ts';
import { submitDueRevocations } from '../revocation/pending.ts';
import { type Step, type UserInputs, type UserRecord, inOrder } from '../revocation/step.ts';
import { revokeIfNoLongerAllowed, revokeOnDeletion } from '../revocation/user.ts';
import { Verdict, attempt } from '../verdict.ts';
import { AccountView } from '../views/account-view.ts';
import type { World } from '../world.ts';
import { applySpec } from './apply.ts';
import { beyondCeiling } from './ceiling.ts';
import { stillWorks, withExternalNote } from './external.ts';
import { observeWithGain } from './fit-subjects.ts';
import { keepLastGood } from './last-good.ts';
import { readRecord, statusOf } from './status.ts';

function toPlan({ effects = [], wakes = [] }: Step, { user, now }: UserInputs): PlanBuilder<UserStatus> {
  const builder = new PlanBuilder(user, now);
  builder.effects.push(...effects);
  for (const { at, urgently } of wakes) builder.wake(at, urgently);
  return builder;
}

/** Deleting a NatsOperator takes its system user along, and must change nothing on NATS. */
function goesWithOperator({ credential }: UserRecord, { world, user: { metadata } }: UserInputs): boolean {
  const owner = metadata.ownerReferences?.find(({ kind }) => kind === 'NatsOperator');
  if (!owner || metadata.name !== systemUserName(owner.name)) return false;
  const operator = world.operator({ namespace: metadata.namespace, name: owner.name });
  if (operator?.metadata.uid === owner.uid && !operator.metadata.deletionTimestamp) return false;
  // Anybody can write such a reference, so it counts only for the real system user.
  return AccountView.withKey(world, credential?.account)?.isSystemUser(metadata) ?? false;
}

/** Undefined for the usual wait, which is a few milliseconds and not worth a write. */
function whyDeletionWaits({ record, wakes = [] }: Step, { world, user }: UserInputs): string | undefined {
  const account = AccountView.withKey(world, record.pending[0]?.account)?.account;
  if (account) {
    const message = `Waiting for NatsAccount ${keyOf(account.metadata)} to record the revocation; see its Ready condition`;
    return isTrue(account.status, 'Stalled') ? message : undefined;
  }
  const { namespace } = referenceFrom(user.metadata, user.spec.accountRef);
  const message = `The revocation waits, because the operator may not read accounts in namespace ${namespace}; restore its Role there`;
  return wakes.length > 0 ? message : undefined;
}

function planDeletion(record: UserRecord, inputs: UserInputs): Plan {
  if (goesWithOperator(record, inputs)) return toPlan({ record }, inputs).release();
  const revoked = revokeOnDeletion(record, inputs);
  const plan = toPlan(revoked, inputs);
  const notRevoked = stillWorks(record.credential, inputs.now);
  if (notRevoked) plan.event('Warning', 'NotRevoked', `${notRevoked}.`);
  if (revoked.record.pending.length === 0) return plan.release();
  const reason = whyDeletionWaits(revoked, inputs);
  return reason ? plan.conclude(inputs.user.status, new Verdict('Deleting', reason)) : plan;
}

/** Whether the account revokes a JWT that is good by the record, as after a ceiling shrank and widened again. */
function isRevokedMeanwhile({ credential }: UserRecord, { world }: UserInputs): boolean {
  if (!credential || credential.revoked) return false;
  return (AccountView.withKey(world, credential.account)?.revokedUpTo(credential.publicKey) ?? 0) >= credential.iat;
}

function planWithoutSpec(ended: Step, obstacle: Verdict, inputs: UserInputs): Plan {
  const { user, observed } = inputs;
  const { excess, ...bounded } = revokeIfBeyondCeiling(ended.record, inputs);
  const kept = inOrder(
    ended,
    () => bounded,
    (record) => keepLastGood(record, obstacle, inputs),
  );
  const revoked = isRevokedMeanwhile(kept.record, inputs);
  const noted = revoked
    ? obstacle.adding('The last JWT has been revoked')
    : withExternalNote(obstacle, kept.record.credential, inputs.now);
  const status = { ...statusOf(kept.record, user), ...(revoked && { jwt: undefined, expiresAt: undefined }) };
  const plan = toPlan(kept, inputs).conclude(status, excess ? beyondCeiling(obstacle, excess) : noted);
  // After status, which is then the only record of the key.
  if (kept.record.credential?.revoked === 'withdrawn' && observed.secret && !observed.secret.deletionTimestamp) {
    plan.add({ action: 'deleteSecret', metadata: observed.secret });
  }
  return plan;
}

export function planUser(world: World, user: NatsUser, now: number): Plan {
  const inputs = { world, user, now, observed: observeWithGain(world, user, now) };
  const record = readRecord(inputs);
  if (user.metadata.deletionTimestamp) return planDeletion(record, inputs);

  // These come first, so that no failure further on can hold them back.
  const ended = inOrder(
    revokeIfNoLongerAllowed(record, inputs),
    (next) => limitGraceUnderCeiling(next, inputs),
    (next) => submitDueRevocations(next, inputs),
  );
  const applied = attempt(() => applySpec(ended.record, inputs));
  if (applied instanceof Verdict) return planWithoutSpec(ended, applied, inputs);
  if ('waitUntil' in applied) {
    return toPlan(
      inOrder(ended, (next) => ({ record: next, wakes: [{ at: applied.waitUntil }] })),
      inputs,
    );
  }
  const plan = toPlan(
    inOrder(ended, () => applied),
    inputs,
  );
  plan.warnings.push(...applied.warnings);
  return plan.conclude(statusOf(applied.record, user), applied.verdict);
}
