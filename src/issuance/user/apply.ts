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
import { type Credential, MOST_PENDING, grantDigest } from '../revocation/record.ts';
import { revokeSuccessor } from '../revocation/user.ts';
import { Verdict } from '../verdict.ts';
import { Issuer, accountNotReady } from '../views/account-view.ts';
import { deliveredKeys, isLockedOut, issuersOf } from '../views/signed-account.ts';
import { connectionData, secretNameOf } from '../views/user-secret.ts';
import { issue, layoutDigest, writeUserSecret } from './issue.ts';
import { type Cause, whyReissue } from './reissue-policy.ts';
import { secretMetadata } from './secret-metadata.ts';
import { SEED_FIELD, type WantedUser, wantedUser } from './wanted.ts';

const FIRST_ISSUE: Cause = { reason: 'Issued', message: '', newKey: true };

const waitingForDelivery = ({ account }: Issuer): Verdict =>
  new Verdict('WaitingForDelivery', `The servers do not have the JWT of NatsAccount ${keyOf(account.metadata)} yet`);

const awaitsDelivery = (issuer: Issuer, signingKey: string): boolean =>
  issuer.operator.reporting &&
  issuer.operator.object?.spec.servers !== undefined &&
  !deliveredKeys(issuer.account).includes(signingKey);

/** `spec.revocations` is obeyed: nothing is issued that would slip past it. */
function requireNotRevoked({ credential, draft, now }: Progress, wanted: WantedUser, rotateRequested: boolean): void {
  const { issuer, brought } = wanted;
  const label = `NatsAccount ${keyOf(issuer.account.metadata)}`;
  const keepsKey = credential?.account === wanted.account && (brought ?? credential).publicKey === credential.publicKey;
  if (issuer.namesInSpec(brought?.publicKey)) {
    throw new Verdict('Revoked', `${label} has revoked this key in spec.revocations; bring another key`);
  }
  if (keepsKey && credential.revoked === 'named' && !rotateRequested) {
    throw new Verdict(
      'Revoked',
      `${label} has revoked this user; set the annotation ${Annotation.rotate} to a new value to get a new key`,
    );
  }
  const allUpTo = issuer.revokedUpTo('*');
  if (allUpTo >= Math.floor(now)) {
    draft.wake(allUpTo + 1);
    throw new Verdict('Revoked', `${label} has revoked all users up to ${formatTime(allUpTo)}; a new JWT follows then`);
  }
}

function chooseKey(progress: Progress, wanted: WantedUser, cause: Cause): { publicKey: string; key?: KeyPair } {
  const { world, user, draft, credential } = progress;
  const { issuer, brought } = wanted;
  if (brought) {
    const holdsIt = brought.publicKey === credential?.publicKey && credential.account === wanted.account;
    if (!holdsIt || credential.revoked) claimUserKey(world, draft, user, brought.publicKey);
    return { publicKey: brought.publicKey, key: brought.pair };
  }
  const kept = cause.newKey ? undefined : progress.held.key;
  if (kept) return { publicKey: kept.publicKey, key: kept };
  const seedRef = user.spec.keys?.identitySecretRef;
  if (seedRef) throw secretNotFound(user.metadata, seedRef, SEED_FIELD);
  // A rotation must not hand out again a key that an earlier one wrote and never recorded.
  const rotate = user.metadata.annotations?.[Annotation.rotate] ?? '';
  const derived = issuer.nextKey(user.metadata, credential && credential.publicKey + rotate);
  if (!derived) throw accountNotReady(issuer, 'cannot sign');
  const spent = issuer.revokedUpTo(derived.publicKey) > 0 || world.usersBy('publicKey', derived.publicKey).length > 0;
  const key = spent ? KeyPair.generate('user') : derived;
  return { publicKey: key.publicKey, key };
}

/** Each new key will need an entry in the revocation list, and the one that it replaces a place in status. */
function requireRoomForKey({ user, pending }: Progress, { issuer }: WantedUser): void {
  if (issuer.isSystemUser(user.metadata)) return;
  const pause = issuingPause(issuer.account, user.metadata.namespace);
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
function onlyWidens({ user, held }: Progress, { issuer, body }: WantedUser): boolean {
  if (!issuer.isSystemUser(user.metadata)) return false;
  const { name, nats } = held.signed?.claims ?? {};
  // The Go operator's JWT has no name.
  if (name === undefined || !nats) return true;
  const widened = { ...nats, pub: overlay(nats.pub, body.pub), sub: overlay(nats.sub, body.sub), resp: body.resp };
  const restricted = Boolean(nats.pub?.allow?.length && nats.sub?.allow?.length);
  const sameDenies = same([nats.pub?.deny, nats.sub?.deny], [body.pub?.deny, body.sub?.deny]);
  return restricted && sameDenies && grantDigest(widened, {}, undefined) === grantDigest(body, {}, undefined);
}

/** False where it has to wait for the next second. */
function reissue(progress: Progress, wanted: WantedUser, cause: Cause): boolean {
  const { world, user, draft, credential, holding, now } = progress;
  const { issuer, scope, lifetime } = wanted;
  const signer = issuer.keyring?.pair(issuer.signingKey(scope));
  if (!signer) throw accountNotReady(issuer, 'cannot sign');
  // A Secret that works is not overwritten with credentials that the servers would refuse.
  const works = holding.intact && credential && !credential.revoked && credential.issuer !== signer.publicKey;
  if (works && awaitsDelivery(issuer, signer.publicKey) && !issuer.isSystemUser(user.metadata)) {
    throw waitingForDelivery(issuer);
  }
  if (cause.newKey) requireRoomForKey(progress, wanted);
  const { publicKey, key } = chooseKey(progress, wanted, cause);
  const issued = issue(progress, {
    issuer,
    signer,
    publicKey,
    key,
    scope,
    claims: { aud: user.spec.aud, nbf: lifetime.notBefore, exp: freshExpiry(lifetime, now), nats: wanted.body },
    shared: Boolean(wanted.brought && issuer.keyring?.state?.identityAdopted),
    connection: connectionData(world, issuer.operator),
    template: user.spec.secretTemplate ?? {},
    onlyWidens: onlyWidens(progress, wanted),
  });
  if (issued && cause !== FIRST_ISSUE && cause.reason !== 'Renewed' && cause.reason !== 'SignerChanged') {
    draft.event('Normal', cause.reason, cause.message);
  }
  return issued;
}

/** Brings the Secret in line around a JWT that stays. */
function repair(progress: Progress, wanted: WantedUser, credential: Credential, looksRight: boolean): void {
  const { world, user, holding } = progress;
  const template = user.spec.secretTemplate ?? {};
  if (looksRight && holding.secret && same(secretMetadata(user, template, holding.secret), holding.secret)) return;
  const { signed, key } = progress.held;
  if (!signed) return;
  const connection = connectionData(world, wanted.issuer.operator);
  const pair = wanted.brought ? wanted.brought.pair : key;
  writeUserSecret(progress, { publicKey: credential.publicKey, key: pair, jwt: signed.jwt, connection }, template);
}

/** Whether the servers admit the credential now. */
function assess({ user, draft, now }: Progress, wanted: WantedUser, credential: Credential): Verdict {
  const { issuer } = wanted;
  const { claims } = issuer;
  if (!claims || isLockedOut(claims)) return accountNotReady(issuer, 'is locked out');
  if (!issuersOf(claims).includes(credential.issuer)) return accountNotReady(issuer, 'cannot sign');
  const startsAt = Math.max(wanted.lifetime.notBefore ?? 0, claims.nbf ?? 0);
  draft.wake(startsAt);
  if (now < startsAt) return new Verdict('NotYetValid', `The credentials work from ${formatTime(startsAt)}`);
  const wasReady = isTrue(user.status, 'Ready') && user.status.credential?.issuer === credential.issuer;
  if (!wasReady && awaitsDelivery(issuer, credential.issuer)) return waitingForDelivery(issuer);
  return new Verdict('Issued', `The credentials are in Secret ${secretNameOf(user).name}`);
}

/** Undefined where the decision is put off to the next second. */
export function applySpec(progress: Progress): Verdict | undefined {
  const { world, user, draft, holding, now } = progress;
  if (holding.unreadable) throw holding.unreadable;
  if (user.oversized) {
    throw new Verdict(
      'TooLarge',
      'This object is so large that its status might not be stored, and what is not recorded could not be revoked; make it smaller than 512 KiB',
    );
  }
  if (user.spec.suspend) throw suspended(progress);
  const wanted = wantedUser(world, user);
  const { issuer, lifetime } = wanted;
  if (holding.foreign) throw notOurs(secretNameOf(user), 'delete it, or make a NatsUser with another spec.secretName');
  draft.wake(lifetime.expiresAt);
  if (now >= (lifetime.expiresAt ?? Infinity))
    throw new Verdict('Expired', 'has passed; move or remove it', ['spec', 'expiresAt']);
  const rotate = user.metadata.annotations?.[Annotation.rotate];
  const rotateRequested = rotate !== undefined && rotate !== progress.handledRotate;
  requireNotRevoked(progress, wanted, rotateRequested);

  const { credential } = progress;
  const connection = connectionData(world, issuer.operator);
  const looksRight =
    holding.intact &&
    (!connection || credential?.layout === layoutDigest(connection, user.spec.publicKey !== undefined));
  const cause = credential
    ? whyReissue({ credential, wanted, rotateRequested, damaged: looksRight ? undefined : progress.held, now })
    : FIRST_ISSUE;
  if (cause && !reissue(progress, wanted, cause)) return undefined;
  if (credential && !cause) {
    draft.holdFinalizer();
    repair(progress, wanted, credential, looksRight);
    revokeSuccessor(progress);
  }
  if (rotateRequested && wanted.brought && !cause) {
    draft.event('Warning', 'NotRotated', 'The key comes from the spec, so change it there.');
  }
  progress.handledRotate = rotate ?? progress.handledRotate;

  const current = progress.credential as Credential;
  progress.credential = { ...current, stranded: undefined };
  progress.renewAt = renewalTime(lifetime, current.exp, current.publicKey);
  draft.wake(progress.renewAt);
  // A lock-out's limits are not the account's own.
  if (!isLockedOut(issuer.claims)) draft.warnings.push(...wanted.warnings);
  return assess(progress, wanted, current);
}

function suspended({ world, credential, holding, draft, now }: Progress): Verdict {
  const issuer = Issuer.withKey(world, credential?.account);
  const live = credential && !credential.revoked && now < (credential.exp ?? Infinity) && holding.secret;
  const claims = issuer?.claims;
  const listed = live && claims && !isLockedOut(claims) && issuersOf(claims).includes(credential.issuer);
  const usable = listed && issuer.revokedUpTo('*') < credential.iat;
  draft.wake(credential?.exp);
  return new Verdict(usable ? 'Suspended' : 'NotIssued', 'Edits are not applied', ['spec', 'suspend']);
}
