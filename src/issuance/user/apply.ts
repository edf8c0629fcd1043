// Applying a user's spec: a new JWT where one is needed, and what is then said of the user.
import { Annotation } from '../../api/names.ts';
import { keyOf } from '../../api/objects.ts';
import { isTrue } from '../../api/status.ts';
import { formatTime } from '../../api/units.ts';
import { KeyPair } from '../../jwt/keys.ts';
import { same } from '../compare.ts';
import { secretNotFound } from '../keys/identity.ts';
import { claimUserKey } from '../keys/key-ownership.ts';
import { notOurs } from '../keys/keyring.ts';
import { freshExpiry, renewalTime } from '../permissions/lifetime.ts';
import { overlay } from '../permissions/rights.ts';
import { issuingPause } from '../revocation/paused-namespaces.ts';
import { Progress } from '../revocation/progress.ts';
import { type Credential, MOST_PENDING, rightsDigest } from '../revocation/record.ts';
import { revokeSuccessor } from '../revocation/user.ts';
import { Verdict } from '../verdict.ts';
import { AccountView, accountNotReady } from '../views/account-view.ts';
import { deliveredKeys, isLockedOut, issuersOf } from '../views/signed-account.ts';
import { connectionData, secretNameOf } from '../views/user-secret.ts';
import { issue, layoutDigest, writeUserSecret } from './issue.ts';
import { type Cause, whyReissue } from './reissue-policy.ts';
import { secretMetadata } from './secret-metadata.ts';
import { SEED_FIELD, type WantedUser, wantedUser } from './wanted.ts';

const FIRST_ISSUE: Cause = { reason: 'Issued', message: '', newKey: true };

const waitingForDelivery = ({ account }: AccountView): Verdict =>
  new Verdict('WaitingForDelivery', `The servers do not have the JWT of NatsAccount ${keyOf(account.metadata)} yet`);

const awaitsDelivery = (view: AccountView, signingKey: string): boolean =>
  view.operator.reporting &&
  view.operator.object?.spec.servers !== undefined &&
  !deliveredKeys(view.account).includes(signingKey);

/** `spec.revocations` is obeyed: nothing is issued that would slip past it. */
function requireNotRevoked({ credential, builder, now }: Progress, wanted: WantedUser, rotateRequested: boolean): void {
  const { view, suppliedKey } = wanted;
  const label = `NatsAccount ${keyOf(view.account.metadata)}`;
  const keepsKey =
    credential?.account === wanted.account && (suppliedKey ?? credential).publicKey === credential.publicKey;
  if (view.namesInSpec(suppliedKey?.publicKey)) {
    throw new Verdict('Revoked', `${label} has revoked this key in spec.revocations; bring another key`);
  }
  if (keepsKey && credential.revoked === 'named' && !rotateRequested) {
    throw new Verdict(
      'Revoked',
      `${label} has revoked this user; set the annotation ${Annotation.rotate} to a new value to get a new key`,
    );
  }
  const allUpTo = view.revokedUpTo('*');
  if (allUpTo >= Math.floor(now)) {
    builder.wake(allUpTo + 1);
    throw new Verdict('Revoked', `${label} has revoked all users up to ${formatTime(allUpTo)}; a new JWT follows then`);
  }
}

function chooseKey(progress: Progress, wanted: WantedUser, cause: Cause): { publicKey: string; key?: KeyPair } {
  const { world, user, builder, credential } = progress;
  const { view, suppliedKey } = wanted;
  if (suppliedKey) {
    const holdsIt = suppliedKey.publicKey === credential?.publicKey && credential.account === wanted.account;
    if (!holdsIt || credential.revoked) claimUserKey(world, builder, user, suppliedKey.publicKey);
    return { publicKey: suppliedKey.publicKey, key: suppliedKey.pair };
  }
  const kept = cause.newKey ? undefined : progress.held.key;
  if (kept) return { publicKey: kept.publicKey, key: kept };
  const seedRef = user.spec.keys?.identitySecretRef;
  if (seedRef) throw secretNotFound(user.metadata, seedRef, SEED_FIELD);
  // A rotation must not hand out again a key that an earlier one wrote and never recorded.
  const rotate = user.metadata.annotations?.[Annotation.rotate] ?? '';
  const derived = view.nextKey(user.metadata, credential && credential.publicKey + rotate);
  if (!derived) throw accountNotReady(view, 'cannot sign');
  const spent = view.revokedUpTo(derived.publicKey) > 0 || world.usersBy('publicKey', derived.publicKey).length > 0;
  const key = spent ? KeyPair.generate('user') : derived;
  return { publicKey: key.publicKey, key };
}

/** Each new key will need an entry in the revocation list, and the one that it replaces a place in status. */
function requireRoomForKey({ user, pending }: Progress, { view }: WantedUser): void {
  if (view.isSystemUser(user.metadata)) return;
  const pause = issuingPause(view.account, user.metadata.namespace);
  if (pause) throw pause;
  if (pending.length < MOST_PENDING) return;
  throw new Verdict(
    'IssuingPaused',
    'No new key is issued until the account has revoked the ones before it; see its Ready condition',
  );
}

/**
 * The account server's user gains subjects with a new version of ours. Revoking its last JWT would cut off account
 * servers that have not read the new file yet, and reload the servers, whose configuration has the system account.
 */
function onlyWidens({ user, held }: Progress, { view, body }: WantedUser): boolean {
  if (!view.isSystemUser(user.metadata)) return false;
  const { name, nats } = held.signed?.claims ?? {};
  // The Go operator's JWT has no name.
  if (name === undefined || !nats) return true;
  const widened = { ...nats, pub: overlay(nats.pub, body.pub), sub: overlay(nats.sub, body.sub), resp: body.resp };
  const restricted = Boolean(nats.pub?.allow?.length && nats.sub?.allow?.length);
  const sameDenies = same([nats.pub?.deny, nats.sub?.deny], [body.pub?.deny, body.sub?.deny]);
  return restricted && sameDenies && rightsDigest(widened, {}, undefined) === rightsDigest(body, {}, undefined);
}

/** False where it has to wait for the next second. */
function reissue(progress: Progress, wanted: WantedUser, cause: Cause): boolean {
  const { world, user, builder, credential, observed, now } = progress;
  const { view, scope, lifetime } = wanted;
  const signer = view.keyring?.pair(view.signingKey(scope));
  if (!signer) throw accountNotReady(view, 'cannot sign');
  // A Secret that works is not overwritten with credentials that the servers would refuse.
  const works = observed.intact && credential && !credential.revoked && credential.issuer !== signer.publicKey;
  if (works && awaitsDelivery(view, signer.publicKey) && !view.isSystemUser(user.metadata)) {
    throw waitingForDelivery(view);
  }
  if (cause.newKey) requireRoomForKey(progress, wanted);
  const { publicKey, key } = chooseKey(progress, wanted, cause);
  const issued = issue(progress, {
    view,
    signer,
    publicKey,
    key,
    scope,
    claims: { aud: user.spec.aud, nbf: lifetime.notBefore, exp: freshExpiry(lifetime, now), nats: wanted.body },
    shared: Boolean(wanted.suppliedKey && view.keyring?.state?.identityAdopted),
    connection: connectionData(world, view.operator),
    template: user.spec.secretTemplate ?? {},
    onlyWidens: onlyWidens(progress, wanted),
  });
  if (issued && cause !== FIRST_ISSUE && cause.reason !== 'Renewed' && cause.reason !== 'SignerChanged') {
    builder.event('Normal', cause.reason, cause.message);
  }
  return issued;
}

/** Brings the Secret in line around a JWT that stays. */
function repair(progress: Progress, wanted: WantedUser, credential: Credential, looksRight: boolean): void {
  const { world, user, observed } = progress;
  const template = user.spec.secretTemplate ?? {};
  if (looksRight && observed.secret && same(secretMetadata(user, template, observed.secret), observed.secret)) return;
  const { signed, key } = progress.held;
  if (!signed) return;
  const connection = connectionData(world, wanted.view.operator);
  const pair = wanted.suppliedKey ? wanted.suppliedKey.pair : key;
  writeUserSecret(progress, { publicKey: credential.publicKey, key: pair, jwt: signed.jwt, connection }, template);
}

/** Whether the servers admit the credential now. */
function assess({ user, builder, now }: Progress, wanted: WantedUser, credential: Credential): Verdict {
  const { view } = wanted;
  const { claims } = view;
  if (!claims || isLockedOut(claims)) return accountNotReady(view, 'is locked out');
  if (!issuersOf(claims).includes(credential.issuer)) return accountNotReady(view, 'cannot sign');
  const startsAt = Math.max(wanted.lifetime.notBefore ?? 0, claims.nbf ?? 0);
  builder.wake(startsAt);
  if (now < startsAt) return new Verdict('NotYetValid', `The credentials work from ${formatTime(startsAt)}`);
  const wasReady = isTrue(user.status, 'Ready') && user.status.credential?.issuer === credential.issuer;
  if (!wasReady && awaitsDelivery(view, credential.issuer)) return waitingForDelivery(view);
  return new Verdict('Issued', `The credentials are in Secret ${secretNameOf(user).name}`);
}

/** Undefined where the decision is put off to the next second. */
export function applySpec(progress: Progress): Verdict | undefined {
  const { world, user, builder, observed, now } = progress;
  if (observed.unreadable) throw observed.unreadable;
  if (user.oversized) {
    throw new Verdict(
      'TooLarge',
      'This object is so large that its status might not be stored, and what is not recorded could not be revoked; make it smaller than 512 KiB',
    );
  }
  if (user.spec.suspend) throw suspended(progress);
  const wanted = wantedUser(world, user);
  const { view, lifetime } = wanted;
  if (observed.foreign) throw notOurs(secretNameOf(user), 'delete it, or make a NatsUser with another spec.secretName');
  builder.wake(lifetime.expiresAt);
  if (now >= (lifetime.expiresAt ?? Infinity))
    throw new Verdict('Expired', 'has passed; move or remove it', ['spec', 'expiresAt']);
  const rotate = user.metadata.annotations?.[Annotation.rotate];
  const rotateRequested = rotate !== undefined && rotate !== progress.handledRotate;
  requireNotRevoked(progress, wanted, rotateRequested);

  const { credential } = progress;
  const connection = connectionData(world, view.operator);
  const looksRight =
    observed.intact &&
    (!connection || credential?.layout === layoutDigest(connection, user.spec.publicKey !== undefined));
  const cause = credential
    ? whyReissue({ credential, wanted, rotateRequested, damaged: looksRight ? undefined : progress.held, now })
    : FIRST_ISSUE;
  if (cause && !reissue(progress, wanted, cause)) return undefined;
  if (credential && !cause) {
    builder.holdFinalizer();
    repair(progress, wanted, credential, looksRight);
    revokeSuccessor(progress);
  }
  if (rotateRequested && wanted.suppliedKey && !cause) {
    builder.event('Warning', 'NotRotated', 'The key comes from the spec, so change it there.');
  }
  progress.handledRotate = rotate ?? progress.handledRotate;

  const current = progress.credential as Credential;
  progress.credential = { ...current, stranded: undefined };
  progress.renewAt = renewalTime(lifetime, current.exp, current.publicKey);
  builder.wake(progress.renewAt);
  // A lock-out's limits are not the account's own.
  if (!isLockedOut(view.claims)) builder.warnings.push(...wanted.warnings);
  return assess(progress, wanted, current);
}

function suspended({ world, credential, observed, builder, now }: Progress): Verdict {
  const view = AccountView.withKey(world, credential?.account);
  const live = credential && !credential.revoked && now < (credential.exp ?? Infinity) && observed.secret;
  const claims = view?.claims;
  const listed = live && claims && !isLockedOut(claims) && issuersOf(claims).includes(credential.issuer);
  const usable = listed && view.revokedUpTo('*') < credential.iat;
  builder.wake(credential?.exp);
  return new Verdict(usable ? 'Suspended' : 'NotIssued', 'Edits are not applied', ['spec', 'suspend']);
}
