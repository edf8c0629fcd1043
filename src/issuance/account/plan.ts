// What to do about a NatsAccount.
import type { AccountStatus, NatsAccount } from '../../api/account.ts';
import { FINALIZER } from '../../api/names.ts';
import { keyOf } from '../../api/objects.ts';
import { formatOptionalTime, formatTime } from '../../api/units.ts';
import { SIGNING, disown } from '../keys/keyring.ts';
import { LABELS_UNKNOWN } from '../permissions/namespaces.ts';
import { Draft, type Plan } from '../plan.ts';
import { fits, fitsInMessage } from '../revocation/capacity.ts';
import { awaitingJudgement } from '../revocation/in-use.ts';
import { asPending, incomingRevocations } from '../revocation/list.ts';
import { requireRoomForTombstone } from '../revocation/tombstone-retention.ts';
import { findGrave } from '../revocation/tombstone.ts';
import { smallestLimit } from '../server-limits.ts';
import { Verdict, attempt } from '../verdict.ts';
import { type Standing, readStanding } from '../views/observed-account.ts';
import { accountAccess } from '../views/operator-view.ts';
import { isComplete, isLockedOut } from '../views/signed-account.ts';
import type { WantedAccount } from '../views/wanted-account.ts';
import type { World } from '../world.ts';
import { deletionObstacle, finishDeletion, planReleased } from './deletion.ts';
import { wantedFromSpec } from './from-spec.ts';
import { readToken } from './imports.ts';
import { wantedFromLast } from './last-good.ts';
import { publish } from './publish.ts';
import { deliveredCondition, nextLineage, signedStatus } from './report.ts';
import { isOutsideLifetime, signAccount } from './sign.ts';

type AccountDraft = Draft<AccountStatus>;

function requireOperator(world: World, { account, operator }: Standing): void {
  const name = `NatsOperator ${keyOf(operator.name)}`;
  const path = ['spec', 'operatorRef'];
  if (!operator.object)
    throw new Verdict('OperatorNotFound', `${name} does not exist; apply it, or name another`, path);
  const access = accountAccess(world, operator, account);
  if (access === 'unknown') throw new Verdict('NamespaceLabelsUnknown', LABELS_UNKNOWN);
  if (access === 'denied') {
    const message = `${name} does not allow accounts in this namespace; ask its owner to add ${account.metadata.namespace} to spec.allowedAccountNamespaces`;
    throw new Verdict('NamespaceNotAllowed', message, path);
  }
  if (!operator.signer) throw new Verdict('OperatorNotReady', `${name} cannot sign; see its Ready condition`);
}

/** A JWT that cannot be sent would hold back every later revocation, so the last one stays if that can be sent. */
function requireDeliverable(standing: Standing, wanted: WantedAccount): void {
  const { last, operator } = standing;
  const before = last && {
    ...last.claims,
    name: last.claims.name,
    aud: last.claims.aud,
    body: { ...last.claims.nats, revocations: undefined },
  };
  if (fitsInMessage(standing, wanted) || (before && !fitsInMessage(standing, before))) return;
  const limit = smallestLimit(operator.object, 'maxPayload');
  const message = `the JWT would be too long for servers that accept ${limit} bytes; put less in this account, or raise their max_payload`;
  throw new Verdict('TooLarge', message, ['spec']);
}

function applySpec(world: World, draft: AccountDraft, standing: Standing): WantedAccount {
  const { account, fault, last } = standing;
  if (fault) throw fault;
  requireOperator(world, standing);
  if (account.spec.suspend) {
    throw new Verdict(last ? 'Suspended' : 'NotIssued', 'Edits are not applied', ['spec', 'suspend']);
  }
  if (!last) requireRoomForTombstone(world, standing);
  // What a spec that fails halfway has added to the draft must not stay.
  const scratch = new Draft(account, draft.now);
  try {
    const wanted = wantedFromSpec(world, scratch, standing);
    if (!fits(standing, wanted)) {
      throw new Verdict(
        'TooLarge',
        'the JWT would not fit in its Secret; put less in this account, or remove what was added to the Secret',
        ['spec'],
      );
    }
    requireDeliverable(standing, wanted);
    draft.effects.push(...scratch.effects);
    draft.conditions.push(...scratch.conditions);
    draft.wake(scratch.wakeAt);
    return wanted;
  } finally {
    draft.warnings.push(...scratch.warnings);
  }
}

/** Why an account whose spec was applied is not ready, or that it is. */
function assess(draft: AccountDraft, standing: Standing, wanted: WantedAccount, status: AccountStatus): Verdict {
  const { notBefore = 0, expiresAt = Infinity } = wanted.lifetime;
  if (draft.now >= expiresAt) {
    return new Verdict('Expired', 'has passed, so the account is locked out; move or remove it', ['spec', 'expiresAt']);
  }
  if (draft.now < notBefore) return new Verdict('NotYetValid', `The account opens at ${formatTime(notBefore)}`);
  if (wanted.unresolvedImports.length > 0) return new Verdict('ImportUnresolved', wanted.unresolvedImports);
  if (status.delivery?.notInForce) return new Verdict('NotInForce', status.delivery.notInForce.replace(/\.$/, ''));
  if (standing.operator.reporting && standing.operator.object?.spec.servers && !isComplete(status.delivery)) {
    const { name, object } = standing.operator;
    const cause =
      object.status.accountServer?.connected === false
        ? `NATS cannot be reached; see the Connected condition of NatsOperator ${keyOf(name)}`
        : 'not every server has it yet';
    return new Verdict('WaitingForDelivery', `The JWT is signed, and ${cause}`);
  }
  return new Verdict('Issued', `The keys and the JWT are in Secret ${standing.account.metadata.name}`);
}

/** With no JWT to build on or no key to sign with, revocations are still remembered. */
function planUnsigned(world: World, draft: AccountDraft, standing: Standing, verdict: Verdict): Plan {
  const { account, last } = standing;
  const pendingRevocations = last ? asPending(incomingRevocations(world, standing, last.claims.sub)) : undefined;
  if (last) draft.conditions.push(deliveredCondition(standing.operator, account.status.delivery));
  return draft.conclude(
    { ...account.status, pendingRevocations, lastHandledReconcileAt: draft.reconcileRequest },
    verdict,
  );
}

/** The last good claims. Where the Secret has no room even for those, they are published without it. */
function fallBack(world: World, standing: Standing): { standing: Standing; wanted: WantedAccount | undefined } {
  const wanted = standing.last && wantedFromLast(world, standing, standing.last);
  if (!wanted || standing.fault || fits(standing, wanted)) return { standing, wanted };
  return fallBack(world, { ...standing, fault: new Verdict('SecretUnusable', 'The Secret is overfull') });
}

export function planAccount(world: World, account: NatsAccount, now: number): Plan {
  const { metadata } = account;
  const draft = new Draft(account, now);
  const found = readStanding(world, account);
  const { operator, keyring, last } = found;
  if (metadata.deletionTimestamp && !metadata.finalizers?.includes(FINALIZER)) return planReleased(world, draft, found);
  const obstacle = metadata.deletionTimestamp ? deletionObstacle(world, draft, found) : undefined;
  const due = metadata.deletionTimestamp !== undefined && !obstacle;
  // Without its tombstone the account cannot go, but it is locked out all the same.
  const unburied = due ? world.refusedWrite('configMap') : undefined;
  if (due && !unburied) return finishDeletion(world, draft, found);

  const applied = obstacle ?? unburied ?? attempt(() => applySpec(world, draft, found));
  const trouble = applied instanceof Verdict ? applied : undefined;
  const { standing, wanted } =
    applied instanceof Verdict ? fallBack(world, found) : { standing: found, wanted: applied };
  const { signer } = operator;
  const leftAlone = keyring && (standing.fault ?? !(wanted && signer)) ? keyring.secret : undefined;
  const disowning = world.refusedWrite('secret') ? [] : disown(leftAlone);
  if (!wanted || !signer) {
    planUnsigned(world, draft, standing, applied as Verdict);
    draft.effects.push(...disowning);
    return draft;
  }

  if (!last || !world.refusedWrite('object')) draft.holdFinalizer();
  const lockedOut =
    due || accountAccess(world, operator, account) === 'denied' || isOutsideLifetime(standing, wanted, now);
  const grave = findGrave(world, operator.name, wanted.publicKey);
  const signed = signAccount(world, draft, { standing, wanted, signer, lockedOut, grave });
  draft.wake(wanted.lifetime.notBefore);
  draft.wake(wanted.lifetime.expiresAt);
  for (const { token } of signed.claims.nats.imports ?? []) draft.wake(readToken(token)?.exp);

  const status: AccountStatus = {
    ...signedStatus(standing, signed),
    signingKey: standing.fault ? account.status.signingKey : wanted.state.signers[SIGNING],
    renewAt: formatOptionalTime(signed.renewAt),
    streams: account.status.streams,
    pendingRevocations: asPending(signed.unstored),
    lineage: world.offline ? undefined : nextLineage(standing, signed.claims, grave?.claims),
    pausedNamespaces: signed.paused.length > 0 ? signed.paused : undefined,
    unrecordedCredentials: awaitingJudgement(draft, account, signed.claims),
    lastHandledReconcileAt: draft.reconcileRequest,
  };
  draft.conditions.push(deliveredCondition(operator, status.delivery));
  const closed = trouble?.ready && isLockedOut(signed.claims) ? new Verdict('NotIssued', trouble.problems) : undefined;
  const verdict = closed ?? trouble ?? assess(draft, standing, wanted, status);
  publish(world, draft, standing, signed, () => draft.conclude(status, verdict));
  draft.effects.push(...disowning);
  if (last && signed.jwt !== last.jwt && metadata.generation !== account.status.observedGeneration) {
    draft.event('Normal', 'Reissued', 'The account JWT was signed again.');
  }
  // A deleted account that is waiting keeps its tombstone, and one that has come back needs a published JWT first.
  const revived = !metadata.deletionTimestamp && !world.refusedWrite('status') && !world.refusedWrite('configMap');
  if (grave && revived) draft.add({ action: 'deleteConfigMap', metadata: grave.configMap.metadata });
  return draft;
}
