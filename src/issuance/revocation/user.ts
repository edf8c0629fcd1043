// Deciding which of a user's JWTs are revoked: when it is no longer allowed, when it is deleted, and when a JWT may
// have been written without a record. What a replacement ends is in record.ts.
import { FINALIZER } from '../../api/names.ts';
import { referenceFrom } from '../../api/objects.ts';
import { isTrue } from '../../api/status.ts';
import { parseTime } from '../../api/units.ts';
import type { CredentialRecord, PendingRevocation } from '../../api/user.ts';
import { unique } from '../compare.ts';
import { slotFor } from '../keys/slots.ts';
import { revokeAfter } from '../permissions/revoke-after.ts';
import { AccountView, nameProblem } from '../views/account-view.ts';
import { issuersOf } from '../views/signed-account.ts';
import type { World } from '../world.ts';
import { issuingPause } from './paused-namespaces.ts';
import { addRevocations, isNeedless, submitDueRevocations } from './pending.ts';
import { type Credential, addPending, dueTime, isWriteInDoubt, revocationOf, sameKey, suppliesKey } from './record.ts';
import type { Step, UserInputs, UserRecord } from './step.ts';

/** Covers a JWT for a key of our own making that was signed while this was being decided. */
const SLACK = 60;

/** For a key that may have been issued without a record. Nothing is known of its JWT, not even its signer. */
export function revocationOfUnrecorded(
  view: AccountView | undefined,
  publicKey: string,
  upTo: number,
): PendingRevocation[] {
  if (!view?.claims || view.external) return [];
  const account = view.claims.sub;
  const listed = issuersOf(view.claims);
  const issuers = view.signingKey(undefined) === account ? listed : listed.filter((key) => key !== account);
  return [{ account, publicKey, upTo, issuers, due: 0 }];
}

/**
 * A successor is a key that status announced before its Secret was written. If it is still announced and the Secret
 * does not have it, we may have written it, crashed, and had the Secret deleted by a tenant who kept a copy.
 */
export function revocationOfSuccessor({ credential }: UserRecord, world: World, upTo: number): PendingRevocation[] {
  if (!credential?.successor) return [];
  const { account, publicKey } = credential.successor;
  return revocationOfUnrecorded(AccountView.withKey(world, account), publicKey, upTo);
}

export function withoutSuccessor(record: UserRecord): UserRecord {
  const { credential } = record;
  return credential?.successor ? { ...record, credential: { ...credential, successor: undefined } } : record;
}

export function revokeSuccessor(record: UserRecord, inputs: UserInputs): Step {
  const entries = revocationOfSuccessor(record, inputs.world, Math.floor(inputs.now));
  return addRevocations(withoutSuccessor(record), entries, inputs);
}

/**
 * Ends every JWT of the credential's key. Unless the Secret is as we left it, the record may be incomplete: we may have
 * renewed the JWT and crashed before status, and the tenant may then have deleted the Secret. So the entry goes up to `at`.
 */
export function revocationOfKey(
  credential: Credential,
  at: number,
  { world, user, observed }: UserInputs,
): PendingRevocation {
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

function whyNoLongerAllowed(
  credential: Credential,
  view: AccountView,
  { user, now }: UserInputs,
): CredentialRecord['revoked'] {
  const { metadata, spec } = user;
  if (view.access(metadata, credential.scope) === 'denied') return 'withdrawn';
  const nameWidensScope =
    credential.scope !== undefined && nameProblem(metadata.name, view.template(credential.issuer));
  if (nameWidensScope) return 'withdrawn';
  if (view.namesInSpec(credential.publicKey)) return 'named';
  const ended = (parseTime(spec.expiresAt) ?? Infinity) <= now;
  return ended && (credential.exp ?? Infinity) > now ? 'expired' : undefined;
}

/** Judged by the account that the credential is for, whatever the spec names now and whether or not it is valid. */
export function revokeIfNoLongerAllowed(record: UserRecord, inputs: UserInputs): Step {
  const { world, user, now } = inputs;
  const { credential } = record;
  const wakes = [{ at: parseTime(user.spec.expiresAt), urgently: true }];
  const view = credential && !credential.revoked ? AccountView.withKey(world, credential.account) : undefined;
  const revoked = credential && view && whyNoLongerAllowed(credential, view, inputs);
  if (!credential || !revoked) return { record, wakes };
  // The JWTs that it has replaced lose their grace period too.
  const pending = addPending(record.pending, revocationOfKey(credential, Math.floor(now), inputs)).map((entry) =>
    entry.account === credential.account ? { ...entry, due: 0 } : entry,
  );
  return { record: { ...record, pending, credential: { ...credential, revoked } }, wakes };
}

/** Whether a pending entry covers the present JWT. */
export function isEnding({ credential, pending }: UserRecord): boolean {
  return (
    credential !== undefined && pending.some((entry) => sameKey(entry, credential) && entry.upTo >= credential.iat)
  );
}

/** For a JWT that has to end although none can take its place: its key may have leaked, or it exceeds its ceiling. */
export function revokeWithoutReplacement(record: UserRecord, inputs: UserInputs): Step {
  const { world, user, now } = inputs;
  const { credential } = record;
  const view = credential && !credential.revoked ? AccountView.withKey(world, credential.account) : undefined;
  if (!credential || !view) return { record };
  if (isEnding(record) || view.revokes(credential)) return { record };
  const entry = revocationOfKey(credential, Math.floor(now), inputs);
  // Say that the JWT's signing key has left: the entry would wait, be forgotten and be added again, for ever.
  if (isNeedless({ ...entry, upTo: credential.iat }, inputs)) return { record };
  // A time that status cannot store would move on at every run, and never come.
  const due = world.refusedWrite('status') ? 0 : dueTime(now, revokeAfter(world, view.account, user));
  return addRevocations(record, [{ ...entry, due }], inputs);
}

/**
 * We may have written a new user's Secret and crashed before status, and the Secret may have been deleted since. The
 * first key derives from the user's uid, so it can be revoked all the same.
 */
function revocationOfFirstKey(upTo: number, { world, user, observed }: UserInputs): PendingRevocation[] {
  const { metadata, spec, status } = user;
  const account = world.account(referenceFrom(metadata, spec.accountRef));
  // The finalizer comes before the Secret, so without it nothing was written.
  if (!account || observed.foreign || !metadata.finalizers?.includes(FINALIZER)) return [];
  const refused =
    isTrue(status, 'Stalled') && status.observedGeneration === metadata.generation && !isWriteInDoubt(user);
  // A paused namespace could otherwise go on filling the list with users that were never issued.
  if (refused || issuingPause(account, metadata.namespace)) return [];
  const view = new AccountView(world, account);
  // A key from the spec may be somebody else's, so it is never revoked on suspicion.
  if (suppliesKey(spec) || view.access(metadata, spec.scope) === 'denied') return [];
  const key = view.nextKey(metadata);
  return key ? revocationOfUnrecorded(view, key.publicKey, upTo + SLACK) : [];
}

/** Everything that the user has or may have had is revoked at once. What is left in the record still has to be recorded. */
export function revokeOnDeletion(record: UserRecord, inputs: UserInputs): Step {
  const { credential } = record;
  // Not the clock: each run has to arrive at the entries that the one before it submitted.
  const deletedAt = parseTime(inputs.user.metadata.deletionTimestamp) ?? 0;
  const pending = [
    ...record.pending.map((entry) => ({ ...entry, due: 0 })),
    ...revocationOfSuccessor(record, inputs.world, deletedAt + 1),
    ...(credential && !credential.revoked ? [revocationOfKey(credential, deletedAt + 1, inputs)] : []),
    ...(credential ? [] : revocationOfFirstKey(deletedAt, inputs)),
  ];
  return submitDueRevocations({ ...record, pending }, inputs);
}
