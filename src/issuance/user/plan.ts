// What to do about a NatsUser.
import type { NatsUser } from '../../api/user.ts';
import type { Plan } from '../plan.ts';
import { Progress } from '../revocation/progress.ts';
import { identityTags, isIdentityTag } from '../revocation/record.ts';
import {
  endIfNoLongerAllowed,
  endWithoutSuccessor,
  planDeletion,
  revokeSuccessor,
  settle,
} from '../revocation/user.ts';
import { Verdict, attempt } from '../verdict.ts';
import { AccountView } from '../views/account-view.ts';
import type { World } from '../world.ts';
import { applySpec } from './apply.ts';
import { issue } from './issue.ts';

/** So that it cannot hold up a rotation, a user whose spec is not applied still moves, with its last claims. */
function carryOver(progress: Progress): void {
  const { world, user, credential, observed, now } = progress;
  const view = credential && !credential.revoked ? AccountView.withKey(world, credential.account) : undefined;
  const signer = view?.keyring?.pair(view.signingKey(credential?.scope));
  if (observed.unreadable || !credential || !view || !signer || signer.publicKey === credential.issuer) return;
  const { signed, key } = progress.held;
  const revokedUpTo = Math.max(view.revokedUpTo('*'), view.revokedUpTo(credential.publicKey));
  const live = revokedUpTo < credential.iat && now < (credential.exp ?? Infinity);
  if (!signed || !live || observed.secret?.deletionTimestamp) {
    progress.credential = { ...credential, stranded: true };
    return;
  }
  const { aud, nbf, exp, nats } = signed.claims;
  const tags = [...identityTags(user.metadata), ...(nats.tags ?? []).filter((tag) => !isIdentityTag(tag))];
  const { publicKey, scope, shared = false } = credential;
  const claims = { aud, nbf, exp, nats: { ...nats, tags } };
  issue(progress, {
    view,
    signer,
    publicKey,
    key,
    scope,
    claims,
    shared,
    connection: undefined,
    template: undefined,
  });
}

function begin(world: World, user: NatsUser, now: number): Progress {
  const progress = new Progress(world, user, now);
  if (user.metadata.deletionTimestamp) return progress;
  // These come first, so that no failure further on can hold them back.
  endIfNoLongerAllowed(progress);
  progress.pending = settle(progress, progress.pending);
  return progress;
}

export function planUser(world: World, user: NatsUser, now: number): Plan {
  const tried = begin(world, user, now);
  if (user.metadata.deletionTimestamp) return planDeletion(tried);
  const outcome = attempt(() => ({ verdict: applySpec(tried) }));
  if (!(outcome instanceof Verdict)) {
    return outcome.verdict ? tried.builder.conclude(tried.status(), outcome.verdict) : tried.builder;
  }

  // The spec cannot be applied. Start again, so that nothing of the attempt stays.
  const progress = begin(world, user, now);
  const { builder, observed } = progress;
  builder.wake(tried.builder.wakeAt);
  if (progress.credential && !progress.credential.revoked) builder.holdFinalizer();
  revokeSuccessor(progress);
  if (outcome.reason === 'IssuingPaused') endWithoutSuccessor(progress);
  const { credential } = progress;
  // What cannot be recorded must not be signed, so a rotation goes on without such a user.
  const moved = user.oversized ? outcome : attempt(() => carryOver(progress));
  if (moved instanceof Verdict && credential) progress.credential = { ...credential, stranded: true };
  builder.conclude(progress.status(), outcome);
  // After status, which is then the only record of the key.
  if (progress.credential?.revoked === 'withdrawn' && observed.secret && !observed.secret.deletionTimestamp) {
    builder.add({ action: 'deleteSecret', metadata: observed.secret });
  }
  return builder;
}
