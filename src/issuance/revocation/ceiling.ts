// Ending JWTs that a ceiling no longer allows. A user whose spec can be applied simply gets a narrower JWT. This is for
// all others, who would keep their last one: those that are suspended, invalid, or now ask for too much.
import type { UserClaims } from '../../jwt/claims.ts';
import { effectiveRights } from '../../jwt/decide.ts';
import { readable } from '../../jwt/error.ts';
import { type Ceiling, ceilingDigest, mayHaveCeiling } from '../permissions/ceiling.ts';
import { outlives } from '../permissions/lifetime.ts';
import { revokeAfter } from '../permissions/revoke-after.ts';
import { type Excess, excessesOf } from '../permissions/within-ceiling.ts';
import { Verdict, attempt } from '../verdict.ts';
import { AccountView } from '../views/account-view.ts';
import { readSecretContents } from './observed-user.ts';
import { dueTime } from './record.ts';
import type { Step, UserInputs, UserRecord } from './step.ts';
import { revokeWithoutReplacement } from './user.ts';

export function excessesOfJwt(
  view: AccountView,
  claims: Pick<UserClaims, 'name' | 'iss' | 'nats'>,
  ceiling: Ceiling,
): Excess[] {
  // The account's default permissions can widen without any user being looked at, so they count as no bound.
  const account = view.claims && { ...view.claims, nats: { ...view.claims.nats, default_permissions: undefined } };
  const rights = readable(() => effectiveRights({ ...claims, sub: 'U', jti: '', iat: 0 }, account));
  if (rights) return excessesOf(rights, ceiling);
  return [
    { claim: 'sub', message: `the scope's subjects cannot be filled in, and so not compared with ${ceiling.label}` },
  ];
}

/** Why the recorded JWT must end, if it must. The record has only a digest, so this needs the Secret. */
function whyBeyond(view: AccountView, ceiling: Ceiling, inputs: UserInputs): string | undefined {
  const contents = attempt(() => readSecretContents(inputs));
  const claims = contents instanceof Verdict ? undefined : contents.signed?.claims;
  if (!claims) return `it is not in the Secret, and so cannot be compared with ${ceiling.label}`;
  const tooLong = outlives({ ttl: ceiling.maxTtl, notBefore: claims.nbf }, claims.exp, inputs.now);
  return tooLong ? `it lasts longer than ${ceiling.label} allows` : excessesOfJwt(view, claims, ceiling)[0]?.message;
}

/** Judged by the account that the credential is for, whatever the spec names now. `excess` says why it ends. */
export function revokeIfBeyondCeiling(record: UserRecord, inputs: UserInputs): Step & { excess?: string } {
  const { world, user, now } = inputs;
  const { credential } = record;
  const live = credential && !credential.revoked && now < (credential.exp ?? Infinity);
  const view = live ? AccountView.withKey(world, credential.account) : undefined;
  const ceiling = view && !view.external && attempt(() => view.ceiling(user.metadata));
  if (!credential || !view || !ceiling) return { record };
  if (ceiling instanceof Verdict) {
    if (ceiling.reason !== 'ExceedsCeiling') return { record };
    return { ...revokeWithoutReplacement(record, inputs), excess: 'its name does not fit its ceiling' };
  }
  const judged = ceilingDigest(ceiling, view.template(credential.issuer));
  if (credential.ceiling === judged) return { record };
  const excess = whyBeyond(view, ceiling, inputs);
  if (excess) return { ...revokeWithoutReplacement(record, inputs), excess };
  return { record: { ...record, credential: { ...credential, ceiling: judged } } };
}

/**
 * Under a ceiling, no grace period lasts longer than the account's. A tenant could otherwise set a long `revokeAfter`
 * and edit its user just before the ceiling comes, and go on using the old, wide JWT.
 */
export function limitGraceUnderCeiling(record: UserRecord, { world, user, now }: UserInputs): Step {
  const pending = record.pending.map((entry) => {
    const view = entry.due > now ? AccountView.withKey(world, entry.account) : undefined;
    if (!view || !mayHaveCeiling(world, view.account, user.metadata.namespace)) return entry;
    const latest = dueTime(now, revokeAfter(world, view.account));
    // An earlier time that cannot be stored would move on at every run.
    return entry.due <= latest ? entry : { ...entry, due: world.refusedWrite('status') ? 0 : latest };
  });
  return { record: { ...record, pending } };
}
