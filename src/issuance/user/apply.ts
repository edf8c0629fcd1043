// Applying a user's spec: a new JWT where one is needed, and otherwise a Secret that is in order. Whatever stands in
// the way is thrown as a verdict.
import { Annotation } from '../../api/names.ts';
import { formatTime } from '../../api/units.ts';
import { same } from '../../common/equality.ts';
import { keyOf } from '../../common/object-key.ts';
import type { KeyPair } from '../../jwt/keys.ts';
import type { Problem } from '../../jwt/problem.ts';
import { notOurs } from '../keys/keyring.ts';
import { ceilingDigest } from '../permissions/ceiling.ts';
import { freshExpiry, renewalTime } from '../permissions/lifetime.ts';
import { overlay } from '../permissions/rights.ts';
import { type Effect, holdFinalizer } from '../plan.ts';
import { readSecretContents } from '../revocation/observed-user.ts';
import { type Credential, rightsDigest } from '../revocation/record.ts';
import { type Step, type UserInputs, type UserRecord, inOrder } from '../revocation/step.ts';
import { isEnding, revokeSuccessor } from '../revocation/user.ts';
import { Verdict } from '../verdict.ts';
import { accountNotReady } from '../views/account-view.ts';
import { isLockedOut } from '../views/signed-account.ts';
import { connectionData, secretNameOf } from '../views/user-secret.ts';
import type { World } from '../world.ts';
import { chooseKey } from './choose-key.ts';
import { requireStarted } from './external.ts';
import { fitSubjects } from './fit-subjects.ts';
import { type Deferred, type IssueRequest, issue } from './issue.ts';
import { assess, awaitsDelivery, suspended, waitingForDelivery } from './readiness.ts';
import { type Cause, whyReissue } from './reissue-policy.ts';
import { secretMetadata } from './secret-metadata.ts';
import { type WantedUser, wantedUser } from './wanted.ts';
import { layoutDigest, writeUserSecret } from './write-secret.ts';

const FIRST_ISSUE: Cause = { reason: 'Issued', message: '', newKey: true };
/** These are routine, and an event for each would be one more write. */
const WITHOUT_EVENT = ['Issued', 'Renewed', 'SignerChanged'];

/** A JWT is issued only if both its Secret and its record can be written. */
export const refusedWrite = (world: World): Verdict | undefined =>
  world.refusedWrite('secret') ?? world.refusedWrite('status');

export interface Applied extends Step {
  verdict: Verdict;
  warnings: Problem[];
}

function requireApplicable(record: UserRecord, inputs: UserInputs): WantedUser {
  const { world, user, observed, now } = inputs;
  if (observed.unreadable) throw observed.unreadable;
  if (user.oversized) {
    throw new Verdict(
      'TooLarge',
      'This object is so large that its status might not be stored, and what is not recorded could not be revoked; make it smaller than 512 KiB',
    );
  }
  if (user.spec.suspend) throw suspended(record, inputs);
  const wanted = fitSubjects(wantedUser(world, user), record.credential, inputs);
  if (wanted.view.external) requireStarted(wanted.lifetime, now);
  if (observed.foreign) throw notOurs(secretNameOf(user), 'delete it, or make a NatsUser with another spec.secretName');
  if (now >= (wanted.lifetime.expiresAt ?? Infinity))
    throw new Verdict('Expired', 'has passed; move or remove it', ['spec', 'expiresAt']);
  return wanted;
}

/** `spec.revocations` is obeyed: nothing is issued that would slip past it. */
function requireNotRevoked(
  { credential }: UserRecord,
  wanted: WantedUser,
  rotateRequested: boolean,
  now: number,
): void {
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
    throw new Verdict(
      'Revoked',
      `${label} has revoked all users up to ${formatTime(allUpTo)}; a new JWT follows then`,
    ).until(allUpTo + 1);
  }
}

/**
 * The account server's user gains subjects with a new version of ours. Revoking its last JWT would cut off account
 * servers that have not read the new file yet, and reload the servers, whose configuration has the system account.
 */
function onlyWidens({ view, body }: WantedUser, inputs: UserInputs): boolean {
  if (!view.isSystemUser(inputs.user.metadata)) return false;
  const { name, nats } = readSecretContents(inputs).signed?.claims ?? {};
  // The Go operator's JWT has no name.
  if (name === undefined || !nats) return true;
  const widened = { ...nats, pub: overlay(nats.pub, body.pub), sub: overlay(nats.sub, body.sub), resp: body.resp };
  const restricted = Boolean(nats.pub?.allow?.length && nats.sub?.allow?.length);
  const sameDenies = same([nats.pub?.deny, nats.sub?.deny], [body.pub?.deny, body.sub?.deny]);
  return restricted && sameDenies && rightsDigest(widened, {}, undefined) === rightsDigest(body, {}, undefined);
}

function requireSigner(
  { credential }: UserRecord,
  { view, scope }: WantedUser,
  { user, observed }: UserInputs,
): KeyPair {
  const signer = view.signer(scope);
  if (!signer) throw accountNotReady(view, 'cannot sign');
  // A Secret that works is not overwritten with credentials that the servers would refuse.
  const works = observed.intact && credential && !credential.revoked && credential.issuer !== signer.publicKey;
  if (works && awaitsDelivery(view, signer.publicKey) && !view.isSystemUser(user.metadata))
    throw waitingForDelivery(view);
  return signer;
}

function reissue(record: UserRecord, wanted: WantedUser, cause: Cause, inputs: UserInputs): Step | Deferred {
  const { world, user, now } = inputs;
  const { view, account, scope, lifetime } = wanted;
  const refusal = refusedWrite(world);
  if (refusal) throw refusal;
  const signer = requireSigner(record, wanted, inputs);
  const { publicKey, key, effects } = chooseKey(record, wanted, cause, inputs);
  const request: IssueRequest = {
    cause: cause.reason,
    view,
    account,
    signer,
    publicKey,
    key,
    scope,
    claims: { aud: user.spec.aud, nbf: lifetime.notBefore, exp: freshExpiry(lifetime, now), nats: wanted.body },
    shared: Boolean(wanted.suppliedKey && view.keyring?.state?.identityAdopted),
    connection: connectionData(world, view),
    template: user.spec.secretTemplate ?? {},
    onlyWidens: wanted.onlyGains || onlyWidens(wanted, inputs),
  };
  const issued = issue(record, request, inputs);
  if ('waitUntil' in issued) return issued;
  const { reason, message } = cause;
  const events: Effect[] = WITHOUT_EVENT.includes(reason) ? [] : [{ action: 'event', type: 'Normal', reason, message }];
  return { ...issued, effects: [...effects, ...(issued.effects ?? []), ...events] };
}

/** Whether the Secret's data is what we would write. That is known from digests, with no read. */
function isSecretCurrent(
  { credential }: UserRecord,
  { view }: WantedUser,
  { world, user, observed }: UserInputs,
): boolean {
  const connection = connectionData(world, view);
  return (
    observed.intact &&
    (!connection || credential?.layout === layoutDigest(connection, user.spec.publicKey !== undefined))
  );
}

/** Brings the Secret in line around a JWT that stays. */
function repairSecret(record: UserRecord, wanted: WantedUser, inputs: UserInputs): Step {
  const { world, user, observed } = inputs;
  const template = user.spec.secretTemplate ?? {};
  const metadataIsCurrent = observed.secret && same(secretMetadata(user, template, observed.secret), observed.secret);
  if (metadataIsCurrent && isSecretCurrent(record, wanted, inputs)) return { record };
  const { signed, key } = readSecretContents(inputs);
  if (!signed) return { record };
  const connection = connectionData(world, wanted.view);
  const values = {
    publicKey: signed.claims.sub,
    key: wanted.suppliedKey ? wanted.suppliedKey.pair : key,
    jwt: signed.jwt,
    connection,
  };
  return writeUserSecret(record, values, template, inputs);
}

function keep(record: UserRecord, wanted: WantedUser, rotateRequested: boolean, inputs: UserInputs): Step {
  const message = 'The key comes from the spec, so change it there.';
  const notRotated: Effect[] =
    rotateRequested && wanted.suppliedKey ? [{ action: 'event', type: 'Warning', reason: 'NotRotated', message }] : [];
  return inOrder(
    { record, effects: holdFinalizer(inputs.user) },
    (next) => repairSecret(next, wanted, inputs),
    (next) => revokeSuccessor(next, inputs),
    (next) => ({ record: next, effects: notRotated }),
  );
}

export function applySpec(record: UserRecord, inputs: UserInputs): Applied | Deferred {
  const { user, now } = inputs;
  const wanted = requireApplicable(record, inputs);
  const rotate = user.metadata.annotations?.[Annotation.rotate] ?? record.handledRotate;
  const rotateRequested = rotate !== record.handledRotate;
  requireNotRevoked(record, wanted, rotateRequested, now);

  const damaged = isSecretCurrent(record, wanted, inputs) ? undefined : readSecretContents(inputs);
  const cause = record.credential
    ? whyReissue({ credential: record.credential, ending: isEnding(record), wanted, rotateRequested, damaged, now })
    : FIRST_ISSUE;
  const step = cause ? reissue(record, wanted, cause, inputs) : keep(record, wanted, rotateRequested, inputs);
  if ('waitUntil' in step) return step;

  const current = step.record.credential as Credential;
  const ceiling = wanted.ceiling && ceilingDigest(wanted.ceiling, wanted.view.template(current.issuer));
  const credential = { ...current, ceiling, stranded: undefined };
  const renewAt = renewalTime(wanted.lifetime, credential.exp, credential.publicKey);
  return {
    record: { ...step.record, credential, renewAt, handledRotate: rotate },
    effects: step.effects,
    wakes: [...(step.wakes ?? []), { at: renewAt }],
    verdict: assess(wanted, credential, inputs),
    // A lock-out's limits are not the account's own.
    warnings: isLockedOut(wanted.view.claims) ? [] : wanted.warnings,
  };
}
