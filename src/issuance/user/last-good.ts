// What still happens to a user whose spec cannot be applied. It keeps its last JWT.
import { Annotation } from '../../api/names.ts';
import { holdFinalizer } from '../plan.ts';
import { readSecretContents } from '../revocation/observed-user.ts';
import { identityTags, isIdentityTag } from '../revocation/record.ts';
import { type Step, type UserInputs, type UserRecord, inOrder } from '../revocation/step.ts';
import { isEnding, revokeSuccessor, revokeWithoutReplacement } from '../revocation/user.ts';
import { Verdict, attempt } from '../verdict.ts';
import { AccountView } from '../views/account-view.ts';
import { issuersOf } from '../views/signed-account.ts';
import { refusedWrite } from './apply.ts';
import { issue } from './issue.ts';
import { awaitsDelivery } from './readiness.ts';
import { whyReissue } from './reissue-policy.ts';
import { wantedUser } from './wanted.ts';

function stranded(record: UserRecord): Step {
  return { record: { ...record, credential: record.credential && { ...record.credential, stranded: true } } };
}

/** So that it cannot hold up a rotation, it still moves to a new signing key, with the claims that it has. */
function followSigningKey(record: UserRecord, inputs: UserInputs): Step {
  const { world, user, observed, now } = inputs;
  const { credential } = record;
  const view = credential && !credential.revoked ? AccountView.withKey(world, credential.account) : undefined;
  const signer =
    view?.signingKey(credential?.scope) === credential?.issuer ? undefined : view?.signer(credential?.scope);
  if (observed.unreadable ?? refusedWrite(world)) return { record };
  if (!credential || !view || !signer) return { record };
  const { account, publicKey, scope, shared = false } = credential;
  const { signed, key } = readSecretContents(inputs);
  // A later `iat` would take the claims out of reach of a revocation that is waiting for its time.
  const live = !isEnding(record) && !view.revokes(credential) && now < (credential.exp ?? Infinity);
  // The revocations of a key that has left went with it, so nothing shows any more whether this JWT had one.
  const listed = view.external !== undefined || (view.claims && issuersOf(view.claims).includes(credential.issuer));
  if (!signed || !live || !listed || observed.secret?.deletionTimestamp) return stranded(record);
  // A Secret that works is not overwritten with credentials that the servers would refuse.
  if (awaitsDelivery(view, signer.publicKey) && !view.isSystemUser(user.metadata)) return { record };

  const { aud, nbf, exp, nats } = signed.claims;
  const tags = [...identityTags(user.metadata), ...(nats.tags ?? []).filter((tag) => !isIdentityTag(tag))];
  const claims = { aud, nbf, exp, nats: { ...nats, tags } };
  const request = {
    cause: 'SignerChanged',
    view,
    account,
    signer,
    publicKey,
    key,
    scope,
    claims,
    shared,
    connection: undefined,
    template: undefined,
  };
  const issued = issue(record, request, inputs);
  return 'waitUntil' in issued ? { record, wakes: [{ at: issued.waitUntil }] } : issued;
}

/** Whether somebody has asked for another key, as after a leak, and only room or a write is lacking for that. */
function isKeyUnwanted(
  { credential, handledRotate }: UserRecord,
  obstacle: Verdict,
  { world, user, now }: UserInputs,
): boolean {
  if (!credential || (obstacle.reason !== 'IssuingPaused' && obstacle.reason !== 'WriteRefused')) return false;
  const rotateRequested = (user.metadata.annotations?.[Annotation.rotate] ?? handledRotate) !== handledRotate;
  const cause = whyReissue({ credential, wanted: wantedUser(world, user), rotateRequested, damaged: undefined, now });
  return ['Rotated', 'KeyChanged', 'AccountChanged'].includes(cause?.reason ?? '');
}

export function keepLastGood(record: UserRecord, obstacle: Verdict, inputs: UserInputs): Step {
  const { user } = inputs;
  const admitted = record.credential !== undefined && !record.credential.revoked;
  return inOrder(
    // While writes fail, the next try uses the announced key. Revoking it would add an entry at every try.
    obstacle.reason === 'WriteRefused' ? { record } : revokeSuccessor(record, inputs),
    (next) => (isKeyUnwanted(next, obstacle, inputs) ? revokeWithoutReplacement(next, inputs) : { record: next }),
    (next) => ({ record: next, effects: admitted ? holdFinalizer(user) : [] }),
    (next) => {
      // What cannot be recorded must not be signed, so a rotation goes on without an oversized user.
      const moved = user.oversized ? obstacle : attempt(() => followSigningKey(next, inputs));
      return moved instanceof Verdict ? stranded(next) : moved;
    },
  );
}
