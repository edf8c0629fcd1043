// From a user's status and Secret to its record, and back to status.
import { Annotation } from '../../api/names.ts';
import { formatOptionalTime } from '../../api/units.ts';
import type { NatsUser, UserStatus } from '../../api/user.ts';
import type { UserClaims } from '../../jwt/claims.ts';
import type { Effect } from '../plan.ts';
import { type SecretContents, readSecretContents } from '../revocation/observed-user.ts';
import { type Credential, announces } from '../revocation/record.ts';
import type { UserInputs, UserRecord } from '../revocation/step.ts';
import { withoutSuccessor } from '../revocation/user.ts';
import { Verdict, attempt } from '../verdict.ts';
import { AccountView } from '../views/account-view.ts';
import { secretNameOf } from '../views/user-secret.ts';

/** A bearer JWT is a password, and a scoped one becomes one when its scope is edited. */
export function jwtToShow(
  credential: Credential,
  signed: { jwt: string; claims: Pick<UserClaims, 'nats'> } | undefined,
): string | undefined {
  return credential.scope !== undefined || signed?.claims.nats.bearer_token ? undefined : signed?.jwt;
}

/** A restore without status brings the `rotate` annotation back, and acting on it again would end a good key. */
function rotateBeforeRestore({ world, user, observed }: UserInputs): string | undefined {
  const { ahead, credential, secret } = observed;
  if (!ahead || !credential || user.status.publicKey) return undefined;
  const noted = secret?.annotations?.[Annotation.rotated];
  if (noted !== undefined) return noted;
  // This object's own first key shows a crash and no restore, so the annotation is new. Otherwise the copy may be
  // from before Secrets had the note.
  const firstKey = AccountView.withKey(world, credential.account)?.nextKey(user.metadata);
  return firstKey?.publicKey === credential.publicKey ? undefined : user.metadata.annotations?.[Annotation.rotate];
}

export function readRecord(inputs: UserInputs): UserRecord {
  const { user, observed } = inputs;
  const { credential, pending } = observed;
  const handledRotate = user.status.lastHandledRotate ?? rotateBeforeRestore(inputs);
  const record = { credential, pending, handledRotate, shownJwt: user.status.jwt };
  if (!credential) return record;
  const jwtInSecret = (): SecretContents['signed'] => {
    const contents = attempt(() => readSecretContents(inputs));
    return contents instanceof Verdict ? undefined : contents.signed;
  };
  // Status may be the Go operator's, which showed bearer JWTs too.
  const shownJwt = observed.ahead || !user.status.credential ? jwtToShow(credential, jwtInSecret()) : record.shownJwt;
  // The Secret still has the recorded JWT, so the one that was announced for the same key was never written.
  const neverWritten = announces(credential, credential) && jwtInSecret() !== undefined;
  return { ...(neverWritten ? withoutSuccessor(record) : record), shownJwt };
}

/** Everything but the conditions. */
export function statusOf(record: UserRecord, user: NatsUser): UserStatus {
  const common = {
    pendingRevocations: record.pending.length > 0 ? record.pending : undefined,
    lastHandledRotate: record.handledRotate,
    lastHandledReconcileAt: user.metadata.annotations?.[Annotation.reconcile],
  };
  if (!record.credential) return common;
  const { publicKey, ...credential } = record.credential;
  return {
    ...common,
    userSecretName: secretNameOf(user).name,
    publicKey,
    jwt: credential.revoked ? undefined : record.shownJwt,
    credential,
    issuedAt: formatOptionalTime(credential.iat),
    expiresAt: formatOptionalTime(credential.exp),
    renewAt: formatOptionalTime(record.renewAt),
  };
}

/** Stores the record as it is, with the conditions unchanged, before a write that a crash could make us forget. */
export function checkpoint(record: UserRecord, user: NatsUser): Effect {
  const { conditions, observedGeneration } = user.status;
  return { action: 'writeStatus', status: { ...statusOf(record, user), conditions, observedGeneration } };
}
