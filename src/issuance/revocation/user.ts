// Ending a user's access: deciding what is revoked, and seeing it into the account.
import { FINALIZER, systemUserName } from '../../api/names.ts';
import { keyOf, referenceFrom } from '../../api/objects.ts';
import { type Revocation, isTrue } from '../../api/status.ts';
import { parseTime } from '../../api/units.ts';
import type { CredentialRecord, PendingRevocation } from '../../api/user.ts';
import { unique } from '../compare.ts';
import { slotFor } from '../keys/slots.ts';
import { revokeAfter } from '../permissions/revoke-after.ts';
import type { Plan } from '../plan.ts';
import { Verdict } from '../verdict.ts';
import { AccountView, nameProblem } from '../views/account-view.ts';
import { issuersOf } from '../views/signed-account.ts';
import { findDetached, isRevokedIn } from './detached.ts';
import { isRecorded } from './ledger.ts';
import { heldByAnother } from './observed-user.ts';
import { issuingPause } from './paused-namespaces.ts';
import type { Progress } from './progress.ts';
import { type Credential, addPending, dueTime, isWriteInDoubt, revocationOf } from './record.ts';
import { hasTombstone } from './tombstone.ts';

/** Covers a JWT for a key of our own making that was signed while this was being decided. */
const SLACK = 60;
/** A user's older replaced JWTs get no grace period, so that its status stays small. */
export const MOST_IN_GRACE = 12;
const LOOK_AGAIN_AFTER = 15;

/** For a key that may have been issued without a record. Nothing is known of its JWT, not even its signer. */
export function revocationOfUnrecorded(
  view: AccountView | undefined,
  publicKey: string,
  upTo: number,
): PendingRevocation[] {
  if (!view?.claims) return [];
  const account = view.claims.sub;
  const listed = issuersOf(view.claims);
  const issuers = view.signingKey(undefined) === account ? listed : listed.filter((key) => key !== account);
  return [{ account, publicKey, upTo, issuers, due: 0 }];
}

/** Revokes a key that was noted as the next one, if its Secret was never seen. */
export function abandonSuccessor(progress: Progress, upTo: number): void {
  const { world, credential } = progress;
  if (!credential?.successor) return;
  const { account, publicKey } = credential.successor;
  progress.pending = [
    ...progress.pending,
    ...revocationOfUnrecorded(AccountView.withKey(world, account), publicKey, upTo),
  ];
  progress.credential = { ...credential, successor: undefined };
}

export function revokeSuccessor(progress: Progress): void {
  const earlier = progress.pending;
  abandonSuccessor(progress, Math.floor(progress.now));
  progress.pending = [...earlier, ...settle(progress, progress.pending.slice(earlier.length))];
}

/** Unless the Secret shows that the record is complete, a JWT may have been signed for the key at any time until `at`. */
export function revocationOfKey(progress: Progress, credential: Credential, at: number): PendingRevocation {
  const { world, user, observed } = progress;
  const exact = observed.intact && !credential.shared;
  const revocation = revocationOf(credential, exact ? credential.iat : Math.max(credential.iat, at), 0);
  if (observed.intact || observed.ahead) return revocation;

  // That JWT may be by its signer's successor. After an edit it may be of any scope, and last any time.
  const { generation = 0, deletionTimestamp } = user.metadata;
  const unobserved = generation - (deletionTimestamp ? 1 : 0) > (user.status.observedGeneration ?? 0);
  const edited = unobserved || isWriteInDoubt(user);
  const keys = AccountView.withKey(world, credential.account)?.keyring?.state?.keys ?? [];
  const signers = keys.filter(({ slot }) => edited || slot === slotFor(credential.scope));
  const issuers = unique([...revocation.issuers, ...signers.map(({ publicKey }) => publicKey)]);
  return { ...revocation, issuers, validUntil: edited ? undefined : revocation.validUntil };
}

function whyEnd({ user, now }: Progress, credential: Credential, view: AccountView): CredentialRecord['revoked'] {
  const { metadata, spec } = user;
  if (view.access(metadata, credential.scope) === 'denied') return 'withdrawn';
  if (credential.scope !== undefined && nameProblem(metadata.name, view.template(credential.issuer)))
    return 'withdrawn';
  if (view.namesInSpec(credential.publicKey)) return 'named';
  const ended = (parseTime(spec.expiresAt) ?? Infinity) <= now;
  return ended && (credential.exp ?? Infinity) > now ? 'expired' : undefined;
}

/** Judged by the account that the credential is for, whatever the spec names now and whether or not it is valid. */
export function endIfNoLongerAllowed(progress: Progress): void {
  const { world, user, builder, credential, now } = progress;
  builder.wake(parseTime(user.spec.expiresAt), true);
  const view = credential && !credential.revoked ? AccountView.withKey(world, credential.account) : undefined;
  const revoked = credential && view && whyEnd(progress, credential, view);
  if (!credential || !revoked) return;
  progress.pending = addPending(progress.pending, revocationOfKey(progress, credential, Math.floor(now))).map(
    (entry) => (entry.account === credential.account ? { ...entry, due: 0 } : entry),
  );
  progress.credential = { ...credential, revoked };
}

/** The key was to be replaced, perhaps because it has leaked. It is the new key that waits for room, and not this. */
export function endWithoutSuccessor(progress: Progress): void {
  const { world, user, credential, pending, now } = progress;
  const view = credential && !credential.revoked ? AccountView.withKey(world, credential.account) : undefined;
  if (!credential || !view) return;
  const { publicKey, iat } = credential;
  const scheduled = pending.some((entry) => entry.publicKey === publicKey && entry.upTo >= iat);
  if (scheduled || Math.max(view.revokedUpTo(publicKey), view.revokedUpTo('*')) >= iat) return;
  const due = dueTime(now, revokeAfter(world, view.account, user));
  progress.pending = [
    ...pending,
    ...settle(progress, [{ ...revocationOfKey(progress, credential, Math.floor(now)), due }]),
  ];
}

/** Whether an entry for an account that has no object is still needed, and if so, submits it where it can go. */
function settleDetached(
  { world, user, builder, now }: Progress,
  account: string,
  revocation: Revocation,
  surplus: boolean,
): boolean {
  const { metadata, spec } = user;
  const detached = findDetached(world, account);
  if (detached) {
    if (isRevokedIn(detached, revocation, now) || heldByAnother(world, user, account, revocation.publicKey))
      return false;
    builder.add({ action: 'revoke', account, revocation });
    return true;
  }
  if (hasTombstone(world, account)) return false;
  // The account may be about to be restored.
  if (!metadata.deletionTimestamp) return !surplus;
  const hidden = world.visibility(referenceFrom(metadata, spec.accountRef).namespace) === 'refused';
  if (hidden) builder.wake(now + LOOK_AGAIN_AFTER);
  return hidden;
}

/** Submits what is due, and forgets what the account has recorded. */
export function settle(progress: Progress, pending: PendingRevocation[]): PendingRevocation[] {
  const { world, user, builder, now } = progress;
  return pending.filter(({ account, scope, due, ...entry }, index) => {
    const revocation = { ...entry, namespace: user.metadata.namespace };
    const surplus = index < pending.length - MOST_IN_GRACE;
    const view = AccountView.withKey(world, account);
    if (due > now && !surplus && view?.access(user.metadata, scope) !== 'denied') {
      builder.wake(due, true);
      return true;
    }
    if (!view) return settleDetached(progress, account, revocation, surplus);
    if (isRecorded(world, view.account, revocation, now)) return false;
    if (heldByAnother(world, user, account, revocation.publicKey)) return false;
    builder.add({ action: 'revoke', account, revocation });
    return true;
  });
}

/** The first key, if we may have written it and crashed, and its Secret is gone as well. */
function unrecordedFirstKey({ world, user }: Progress, upTo: number): PendingRevocation[] {
  const { metadata, spec, status } = user;
  const account = world.account(referenceFrom(metadata, spec.accountRef));
  const view = account && new AccountView(world, account);
  const stalled = isTrue(status, 'Stalled') && status.observedGeneration === metadata.generation;
  // A paused namespace could otherwise go on filling the list with users that were never issued.
  const refused = (stalled && !isWriteInDoubt(user)) || (account && issuingPause(account, metadata.namespace));
  // A key from the spec may be somebody else's, so it is never revoked on suspicion.
  const suppliedKey = spec.publicKey ?? spec.keys?.identitySecretRef;
  if (!view || refused || suppliedKey || view.access(metadata, spec.scope) === 'denied') return [];
  const key = view.nextKey(metadata);
  return key ? revocationOfUnrecorded(view, key.publicKey, upTo + SLACK) : [];
}

/** Deleting a NatsOperator takes its system user along, and must change nothing on NATS. */
function goesWithOperator({ world, user: { metadata }, credential }: Progress): boolean {
  const owner = metadata.ownerReferences?.find(({ kind }) => kind === 'NatsOperator');
  if (!owner || metadata.name !== systemUserName(owner.name)) return false;
  const operator = world.operator({ namespace: metadata.namespace, name: owner.name });
  if (operator?.metadata.uid === owner.uid && !operator.metadata.deletionTimestamp) return false;
  // Anybody can write such a reference, so it counts only for the real system user.
  return AccountView.withKey(world, credential?.account)?.isSystemUser(metadata) ?? false;
}

export function planDeletion(progress: Progress): Plan {
  const { user, builder, observed } = progress;
  if (goesWithOperator(progress)) return builder.release();

  // Not the clock: each run has to arrive at the entries that the one before it submitted.
  const deletedAt = parseTime(user.metadata.deletionTimestamp) ?? 0;
  abandonSuccessor(progress, deletedAt + 1);
  const { credential } = progress;
  const entries = progress.pending.map((entry) => ({ ...entry, due: 0 }));
  if (credential && !credential.revoked) {
    entries.push(revocationOfKey(progress, credential, deletedAt + 1));
  } else if (!credential && !observed.foreign && user.metadata.finalizers?.includes(FINALIZER)) {
    entries.push(...unrecordedFirstKey(progress, deletedAt));
  }
  const waiting = settle(progress, entries);
  if (waiting.length === 0) return builder.release();

  // The usual wait is a few milliseconds, and not worth a write.
  const account = AccountView.withKey(progress.world, waiting[0]?.account)?.account;
  if (!account && builder.wakeAt !== undefined) {
    const { namespace } = referenceFrom(user.metadata, user.spec.accountRef);
    const message = `The revocation waits, because the operator may not read accounts in namespace ${namespace}; restore its Role there`;
    builder.conclude(user.status, new Verdict('Deleting', message));
  } else if (account && isTrue(account.status, 'Stalled')) {
    const message = `Waiting for NatsAccount ${keyOf(account.metadata)} to record the revocation; see its Ready condition`;
    builder.conclude(user.status, new Verdict('Deleting', message));
  }
  return builder;
}
