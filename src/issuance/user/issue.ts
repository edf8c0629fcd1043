// Signing a user's JWT and writing its Secret.
import { SecretType } from '../../api/names.ts';
import { type Secret, keyOf } from '../../api/objects.ts';
import type { UserBody, UserClaims } from '../../jwt/claims.ts';
import type { KeyPair } from '../../jwt/keys.ts';
import { encode } from '../../jwt/token.ts';
import { digest, same } from '../compare.ts';
import { revokeAfter } from '../permissions/revoke-after.ts';
import type { Progress } from '../revocation/progress.ts';
import {
  addPending,
  describeJwt,
  dueTime,
  escapesRecord,
  isWriteInDoubt,
  replaceCredential,
} from '../revocation/record.ts';
import {
  MOST_IN_GRACE,
  abandonSuccessor,
  revocationOfKey,
  revocationOfUnrecorded,
  settle,
} from '../revocation/user.ts';
import { smallestLimit } from '../server-limits.ts';
import { Verdict } from '../verdict.ts';
import { AccountView } from '../views/account-view.ts';
import { issuersOf } from '../views/signed-account.ts';
import { type SecretValues, dataDigest, secretData, secretNameOf } from '../views/user-secret.ts';
import { secretMetadata } from './secret-metadata.ts';

const DEFAULT_CONTROL_LINE = 4096;
/** What clients need of the CONNECT line for their other fields. */
const OTHER_FIELDS = 496;
const LEAF_FACTOR = 16;
/** A user's `iat` never runs ahead of the clock, or it would outrun a `*` entry. We wait this long at most. */
const LONGEST_WAIT = 10;

export interface Issue {
  view: AccountView;
  signer: KeyPair;
  publicKey: string;
  key: KeyPair | undefined;
  scope: string | undefined;
  claims: Pick<UserClaims, 'aud' | 'nbf' | 'exp'> & { nats: UserBody };
  shared: boolean;
  connection: Secret['data'] | undefined;
  /** Undefined leaves the Secret's labels and annotations as they are. */
  template: Progress['user']['spec']['secretTemplate'];
  /** Leaves the old JWT valid, although the claims differ. */
  onlyWidens?: boolean;
}

export function layoutDigest(connection: Secret['data'], seedless: boolean): string | undefined {
  return Object.keys(connection).length > 0 || seedless ? digest([connection, seedless]) : undefined;
}

/** Writes the Secret unless it is already so, and notes its digest. */
export function writeUserSecret(progress: Progress, values: SecretValues, template: Issue['template']): void {
  const { user, builder, credential } = progress;
  const existing = progress.held.secret;
  const data = secretData(values, existing);
  const metadata = secretMetadata(user, template, existing?.metadata);
  if (!existing || !same(data, existing.data) || !same(metadata, existing.metadata)) {
    if (existing?.metadata.deletionTimestamp) {
      throw new Verdict('SecretNotOurs', `Secret ${keyOf(secretNameOf(user))} is being deleted; remove its finalizers`);
    }
    // An immutable Secret can only be replaced.
    if (existing?.immutable) builder.add({ action: 'deleteSecret', metadata: existing.metadata });
    const fresh = { ...metadata, uid: undefined, resourceVersion: undefined, creationTimestamp: undefined };
    builder.add({
      action: 'writeSecret',
      secret: { metadata: existing?.immutable ? fresh : metadata, type: SecretType.user, data },
    });
  }
  if (!credential) return;
  const layout = values.connection ? layoutDigest(values.connection, !values.key) : credential.layout;
  progress.credential = { ...credential, secret: dataDigest(data), layout };
}

function requireConnectable(progress: Progress, view: AccountView, jwt: string, body: UserBody): void {
  const { allowed_connection_types: types = [] } = body;
  const leaf = types.some((type) => type.startsWith('LEAFNODE')) && !types.includes('STANDARD');
  const reported = smallestLimit(view.operator.object, 'maxControlLine');
  const line = reported ?? DEFAULT_CONTROL_LINE;
  const limit = (line - OTHER_FIELDS) * (leaf ? LEAF_FACTOR : 1);
  // A user that already has such a JWT shows that its clients and servers manage with it.
  if (jwt.length <= limit || (progress.held.signed?.jwt.length ?? 0) > limit) return;
  const message = `the JWT would have ${jwt.length} bytes, too many for the server's ${line.toLocaleString('en')}-byte CONNECT line; move the permissions into a scope of the account and set spec.scope, or raise max_control_line on every server`;
  throw new Verdict('InvalidSpec', message, ['spec', 'permissions']);
}

/** False where the JWT has to wait for the next second. */
export function issue(progress: Progress, request: Issue): boolean {
  const { world, user, builder, observed, now } = progress;
  const { view, signer, publicKey, key, scope, connection } = request;
  const account = view.claims?.sub ?? '';
  const earlier = progress.pending.filter((entry) => entry.publicKey === publicKey).map(({ upTo }) => upTo);
  const noted = progress.credential?.successor;
  const retried = noted?.publicKey === publicKey && noted.account === account;
  const editedUnseen =
    (user.status.observedGeneration === -1 || isWriteInDoubt(user)) && (user.metadata.generation ?? 1) > 1;
  // This key may have had a JWT whose Secret and record were both lost.
  const reused = retried || (!progress.credential && editedUnseen && !request.shared);
  if (reused && !world.offline) earlier.push(world.unrecordedUpTo(user.metadata.uid));
  const iat = Math.max(Math.floor(now) - 1, progress.credential?.iat ?? 0, view.revokedUpTo(publicKey), ...earlier) + 1;
  if (iat > now && iat - now <= LONGEST_WAIT && !world.offline) {
    builder.wake(iat);
    return false;
  }
  const nats = { ...request.claims.nats, issuer_account: signer.publicKey === account ? undefined : account };
  const claims = { ...request.claims, sub: publicKey, name: user.metadata.name, iat, nats };
  const jwt = encode(claims, signer);
  const described = describeJwt({ ...claims, iss: signer.publicKey, jti: '' }, scope);
  const next = { ...described, shared: request.shared || undefined };
  if (next.claims !== progress.credential?.claims) requireConnectable(progress, view, jwt, nats);

  const pendingBefore = progress.pending;
  if (!retried) abandonSuccessor(progress, Math.floor(now));
  const old = progress.credential;
  const moves = old !== undefined && (old.publicKey !== publicKey || old.account !== account);
  const noteFirst = old !== undefined && (moves || escapesRecord(old, next, user));
  if (noteFirst) progress.credential = { ...old, successor: { account, publicKey } };
  builder.holdFinalizer();
  if (observed.ahead || (noteFirst && !retried)) progress.checkpoint();

  // The account that the old JWT is for decides how long it lasts, not one that the user moves to.
  const due = dueTime(now, revokeAfter(world, AccountView.withKey(world, old?.account)?.account, user));
  const baseline = old && request.onlyWidens ? { ...old, claims: next.claims } : old;
  const { credential, revocation } = replaceCredential(baseline, next, view.claims ? issuersOf(view.claims) : [], due);
  progress.credential = credential;
  progress.show({ jwt, claims });
  writeUserSecret(progress, { publicKey, key, jwt, connection }, request.template);

  const unrecorded = reused ? revocationOfUnrecorded(view, publicKey, iat - 1) : [];
  const replaced = revocation && moves ? { ...revocationOfKey(progress, old, Math.floor(now)), due } : revocation;
  const added = [...progress.pending.slice(pendingBefore.length), ...unrecorded, ...(replaced ? [replaced] : [])];
  progress.pending = settle(progress, added).reduce(addPending, pendingBefore);
  // The oldest entry may just have lost its grace period.
  if (progress.pending.length > MOST_IN_GRACE) builder.wake(Math.floor(now) + 1, true);
  return true;
}
