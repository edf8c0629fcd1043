// What still happens to a user whose spec cannot be applied. It keeps its last JWT.
import { holdFinalizer } from '../plan.ts';
import { readSecretContents } from '../revocation/observed-user.ts';
import { identityTags, isIdentityTag } from '../revocation/record.ts';
import { type Step, type UserInputs, type UserRecord, inOrder } from '../revocation/step.ts';
import { revokeSuccessor, revokeWithoutReplacement } from '../revocation/user.ts';
import { Verdict, attempt } from '../verdict.ts';
import { AccountView } from '../views/account-view.ts';
import { issue } from './issue.ts';

function stranded(record: UserRecord): Step {
  return { record: { ...record, credential: record.credential && { ...record.credential, stranded: true } } };
}

/** So that it cannot hold up a rotation, it still moves to a new signing key, with the claims that it has. */
function followSigningKey(record: UserRecord, inputs: UserInputs): Step {
  const { world, user, observed, now } = inputs;
  const { credential } = record;
  const view = credential && !credential.revoked ? AccountView.withKey(world, credential.account) : undefined;
  const signer = view?.keyring?.pair(view.signingKey(credential?.scope));
  if (observed.unreadable || !credential || !view || !signer || signer.publicKey === credential.issuer)
    return { record };
  const { account, publicKey, scope, shared = false } = credential;
  const { signed, key } = readSecretContents(inputs);
  const revokedUpTo = Math.max(view.revokedUpTo('*'), view.revokedUpTo(publicKey));
  const live = revokedUpTo < credential.iat && now < (credential.exp ?? Infinity);
  if (!signed || !live || observed.secret?.deletionTimestamp) return stranded(record);

  const { aud, nbf, exp, nats } = signed.claims;
  const tags = [...identityTags(user.metadata), ...(nats.tags ?? []).filter((tag) => !isIdentityTag(tag))];
  const claims = { aud, nbf, exp, nats: { ...nats, tags } };
  const request = {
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

export function keepLastGood(record: UserRecord, obstacle: Verdict, inputs: UserInputs): Step {
  const { user } = inputs;
  const admitted = record.credential !== undefined && !record.credential.revoked;
  return inOrder(
    { record, effects: admitted ? holdFinalizer(user) : [] },
    (next) => revokeSuccessor(next, inputs),
    (next) => (obstacle.reason === 'IssuingPaused' ? revokeWithoutReplacement(next, inputs) : { record: next }),
    (next) => {
      // What cannot be recorded must not be signed, so a rotation goes on without an oversized user.
      const moved = user.oversized ? obstacle : attempt(() => followSigningKey(next, inputs));
      return moved instanceof Verdict ? stranded(next) : moved;
    },
  );
}
