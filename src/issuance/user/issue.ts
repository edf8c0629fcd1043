// Giving a user a new JWT: choose its second, sign it, store first what a crash must not lose, write the Secret, and
// revoke what the new JWT ends.
import type { Secret } from '../../api/objects.ts';
import type { PendingRevocation } from '../../api/user.ts';
import type { UserBody, UserClaims } from '../../jwt/claims.ts';
import type { KeyPair } from '../../jwt/keys.ts';
import { encode } from '../../jwt/token.ts';
import { revokeAfter } from '../permissions/revoke-after.ts';
import { type Effect, holdFinalizer } from '../plan.ts';
import { readSecretContents } from '../revocation/observed-user.ts';
import { MOST_IN_GRACE, addRevocations } from '../revocation/pending.ts';
import {
  type Credential,
  announces,
  describeJwt,
  dueTime,
  escapesRecord,
  isWriteInDoubt,
  replaceCredential,
  sameKey,
  widenedTo,
} from '../revocation/record.ts';
import { type Step, type UserInputs, type UserRecord, inOrder } from '../revocation/step.ts';
import { revocationOfKey, revocationOfSuccessor, revocationOfUnrecorded } from '../revocation/user.ts';
import { DEFAULT_CONTROL_LINE, smallestLimit } from '../server-limits.ts';
import { Verdict } from '../verdict.ts';
import { AccountView } from '../views/account-view.ts';
import { EXTERNAL_TAG } from '../views/external-account.ts';
import { issuersOf } from '../views/signed-account.ts';
import { checkpoint, jwtToShow } from './status.ts';
import { type SecretTemplate, writeUserSecret } from './write-secret.ts';

/** What clients need of the CONNECT line for their other fields. */
const OTHER_FIELDS = 496;
const LEAF_FACTOR = 16;
/** A user's `iat` never runs ahead of the clock, or it would outrun a `*` entry. We wait this long at most. */
const LONGEST_WAIT = 10;

export interface IssueRequest {
  /** Why, for the audit trail. */
  cause: string;
  view: AccountView;
  /** The account's `id`. */
  account: string;
  signer: KeyPair;
  publicKey: string;
  /** Undefined where the workload keeps the seed. */
  key: KeyPair | undefined;
  scope: string | undefined;
  claims: Pick<UserClaims, 'aud' | 'nbf' | 'exp'> & { nats: UserBody };
  /** JWTs made elsewhere may exist for this key. */
  shared: boolean;
  connection: Secret['data'] | undefined;
  template: SecretTemplate;
  /** Leaves the old JWT valid, although the claims differ. */
  onlyWidens?: boolean;
}

/** The JWT has to wait for this second. */
export interface Deferred {
  waitUntil: number;
}

interface SignedUser {
  jwt: string;
  claims: Pick<UserClaims, 'nats'>;
  credential: Credential;
}

/**
 * Whether this key may already have a JWT that nothing records. That happens when we wrote its Secret and crashed, and
 * the Secret was deleted: status then still announces the key, or for a new user has missed an edit.
 */
function mayHaveLostJwt({ credential }: UserRecord, request: IssueRequest, { user }: UserInputs): boolean {
  if (credential) return announces(credential, request);
  const neverObserved = user.status.observedGeneration === -1 || isWriteInDoubt(user);
  return neverObserved && (user.metadata.generation ?? 1) > 1 && !request.shared;
}

/** A revocation covers whole seconds, so the new JWT needs a later one than anything of its key that has to end. */
export function chooseSecond(record: UserRecord, request: IssueRequest, inputs: UserInputs): number {
  const { world, user, now } = inputs;
  const { view, publicKey } = request;
  const taken = [
    record.credential?.iat ?? 0,
    view.revokedUpTo(publicKey),
    ...record.pending.filter((entry) => entry.publicKey === publicKey).map(({ upTo }) => upTo),
    mayHaveLostJwt(record, request, inputs) && !world.offline ? world.unrecordedUpTo(user.metadata.uid) : 0,
  ];
  return Math.max(Math.floor(now), Math.max(...taken) + 1);
}

/** Adds what says whose user this is. */
export function bodyToSign(view: AccountView, account: string, body: UserBody, signer: string | undefined): UserBody {
  const accountKey = view.external?.publicKey ?? account;
  const nats = { ...body, issuer_account: signer === accountKey ? undefined : accountKey };
  return view.external ? { ...nats, tags: [...(nats.tags ?? []), EXTERNAL_TAG] } : nats;
}

function sign(request: IssueRequest, iat: number, { user }: UserInputs): SignedUser {
  const { view, account, signer, publicKey, scope, shared } = request;
  const nats = bodyToSign(view, account, request.claims.nats, signer.publicKey);
  const claims = { ...request.claims, sub: publicKey, name: user.metadata.name, iat, nats };
  const described = describeJwt({ ...claims, iss: signer.publicKey, jti: '' }, scope);
  return { jwt: encode(claims, signer), claims, credential: { ...described, account, shared: shared || undefined } };
}

/** The length of the servers' CONNECT line, and the most of it that this user's JWT may take. */
export function connectLine(view: AccountView, body: UserBody): { line: number; limit: number } {
  const { allowed_connection_types: types = [] } = body;
  const leaf = types.some((type) => type.startsWith('LEAFNODE')) && !types.includes('STANDARD');
  const line = smallestLimit(view.operator.object, 'maxControlLine') ?? DEFAULT_CONTROL_LINE;
  return { line, limit: (line - OTHER_FIELDS) * (leaf ? LEAF_FACTOR : 1) };
}

function requireConnectable({ jwt, claims }: SignedUser, view: AccountView, inputs: UserInputs): void {
  const { line, limit } = connectLine(view, claims.nats);
  // A user that already has such a JWT shows that its clients and servers manage with it.
  if (jwt.length <= limit || (readSecretContents(inputs).signed?.jwt.length ?? 0) > limit) return;
  const message = `the JWT would have ${jwt.length} bytes, too many for the server's ${line.toLocaleString('en')}-byte CONNECT line; move the permissions into a scope of the account and set spec.scope, or raise max_control_line on every server`;
  throw new Verdict('InvalidSpec', message, ['spec', 'permissions']);
}

/** The old credential as the new one is compared with it: claims that only widen do not count as a change. */
function baselineOf(old: Credential, next: Credential, { onlyWidens }: IssueRequest): Credential {
  return onlyWidens ? widenedTo(old, next.claims) : old;
}

/**
 * The Secret is written before status. Suppose that we crash in between and the tenant deletes the Secret, keeping a
 * copy: revoking by the old record must still end the new JWT. Where it would not, status announces the key first.
 * Status also goes first where it lags behind the Secret, whose JWT the write would otherwise leave unrecorded.
 */
function recordFirst(
  record: UserRecord,
  next: Credential,
  request: IssueRequest,
  alsoPending: PendingRevocation[],
  { user, observed }: UserInputs,
): Effect[] {
  const { credential: old } = record;
  const mustAnnounce =
    old !== undefined && (!sameKey(old, next) || escapesRecord(baselineOf(old, next, request), next, user));
  const announced = announces(old, next);
  if (!observed.ahead && (!mustAnnounce || announced)) return [];
  const successor = mustAnnounce || announced ? { account: next.account, publicKey: next.publicKey } : undefined;
  const credential = old && { ...old, successor };
  return [checkpoint({ ...record, credential, pending: [...record.pending, ...alsoPending] }, user)];
}

/** The record's next credential, and the JWTs that end because of it. */
function replace(
  record: UserRecord,
  next: Credential,
  request: IssueRequest,
  inputs: UserInputs,
): { credential: Credential; ended: PendingRevocation[] } {
  const { world, user, now } = inputs;
  const { credential: old } = record;
  const { view } = request;
  // The account that the old JWT is for decides how long it lasts, not one that the user moves to.
  const due = dueTime(now, revokeAfter(world, AccountView.withKey(world, old?.account)?.account, user));
  const baseline = old && baselineOf(old, next, request);
  const { credential, revocation } = replaceCredential(baseline, next, view.claims ? issuersOf(view.claims) : [], due);
  const lost = mayHaveLostJwt(record, request, inputs)
    ? revocationOfUnrecorded(view, next.publicKey, next.iat - 1)
    : [];
  if (!old || !revocation) return { credential, ended: lost };
  const replaced = sameKey(old, next) ? revocation : { ...revocationOfKey(old, Math.floor(now), inputs), due };
  return { credential, ended: [...lost, replaced] };
}

function withCause(step: Step, issued: string): Step {
  const effects = step.effects?.map((effect) => (effect.action === 'writeSecret' ? { ...effect, issued } : effect));
  return { ...step, effects };
}

export function issue(record: UserRecord, request: IssueRequest, inputs: UserInputs): Step | Deferred {
  const { world, user, now } = inputs;
  const { publicKey, key, connection, template } = request;
  const iat = chooseSecond(record, request, inputs);
  if (iat > now && iat - now <= LONGEST_WAIT && !world.offline) return { waitUntil: iat };

  const signed = sign(request, iat, inputs);
  if (signed.credential.claims !== record.credential?.claims) requireConnectable(signed, request.view, inputs);
  // Another key that was announced earlier will not be written now.
  const abandoned = announces(record.credential, request) ? [] : revocationOfSuccessor(record, world, Math.floor(now));
  const { credential, ended } = replace(record, signed.credential, request, inputs);
  return inOrder(
    {
      record: { ...record, credential, shownJwt: jwtToShow(credential, signed) },
      effects: [...holdFinalizer(user), ...recordFirst(record, signed.credential, request, abandoned, inputs)],
    },
    (next) =>
      withCause(
        writeUserSecret(next, { publicKey, key, jwt: signed.jwt, connection }, template, inputs),
        request.cause,
      ),
    (next) => addRevocations(next, [...abandoned, ...ended], inputs),
    // The oldest entry may just have lost its grace period.
    (next) => ({
      record: next,
      wakes: next.pending.length > MOST_IN_GRACE ? [{ at: Math.floor(now) + 1, urgently: true }] : [],
    }),
  );
}
