// What to do about a NatsAccount.
import type { AccountStatus, NatsAccount } from '../../api/account.ts';
import { formatOptionalTime, formatTime } from '../../api/units.ts';
import { keyOf } from '../../common/object-key.ts';
import { SIGNING, disown } from '../keys/keyring.ts';
import { LABELS_UNKNOWN } from '../permissions/namespaces.ts';
import { type Plan, PlanBuilder, holdFinalizer } from '../plan.ts';
import { fits, fitsInMessage } from '../revocation/capacity.ts';
import { awaitingJudgement } from '../revocation/in-use.ts';
import { asPending, incomingRevocations } from '../revocation/list.ts';
import { requireRoomForTombstone } from '../revocation/tombstone-retention.ts';
import { findTombstone } from '../revocation/tombstone.ts';
import { smallestLimit } from '../server-limits.ts';
import { Verdict, attempt } from '../verdict.ts';
import { isReleased } from '../views/account-in-use.ts';
import { isExternal } from '../views/external-account.ts';
import { type ObservedAccount, observeAccount } from '../views/observed-account.ts';
import { accountAccess } from '../views/operator-view.ts';
import { isComplete, isLockedOut } from '../views/signed-account.ts';
import type { WantedAccount } from '../views/wanted-account.ts';
import type { World } from '../world.ts';
import { deletionObstacle, finishDeletion, planReleased } from './deletion.ts';
import { planExternalAccount } from './external.ts';
import { wantedFromSpec } from './from-spec.ts';
import { readActivation } from './imports.ts';
import { wantedFromLast } from './last-good.ts';
import { publish } from './publish.ts';
import { deliveredCondition, nextLineage, signedStatus } from './report.ts';
import { planSeedSecrets, requireFreeSeedSecrets } from './seed-secrets.ts';
import { isOutsideLifetime, signAccount } from './sign.ts';

type AccountPlanBuilder = PlanBuilder<AccountStatus>;

function requireOperator(world: World, { account, operator }: ObservedAccount): void {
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
function requireDeliverable(observed: ObservedAccount, wanted: WantedAccount): void {
  const { last, operator } = observed;
  const before = last && {
    ...last.claims,
    name: last.claims.name,
    aud: last.claims.aud,
    body: { ...last.claims.nats, revocations: undefined },
  };
  if (fitsInMessage(observed, wanted) || (before && !fitsInMessage(observed, before))) return;
  const limit = smallestLimit(operator.object, 'maxPayload');
  const message = `the JWT would be too long for servers that accept ${limit} bytes; put less in this account, or raise their max_payload`;
  throw new Verdict('TooLarge', message, ['spec']);
}

function applySpec(world: World, builder: AccountPlanBuilder, observed: ObservedAccount): WantedAccount {
  const { account, fault, last } = observed;
  if (fault) throw fault;
  requireOperator(world, observed);
  if (account.spec.suspend) {
    throw new Verdict(last ? 'Suspended' : 'NotIssued', 'Edits are not applied', ['spec', 'suspend']);
  }
  if (!last) requireRoomForTombstone(world, observed);
  // What a spec that fails halfway has added to the plan must not stay.
  const tentative = new PlanBuilder(account, builder.now);
  try {
    const wanted = wantedFromSpec(world, tentative, observed);
    if (!fits(observed, wanted)) {
      throw new Verdict(
        'TooLarge',
        'the JWT would not fit in its Secret; put less in this account, or remove what was added to the Secret',
        ['spec'],
      );
    }
    requireDeliverable(observed, wanted);
    requireFreeSeedSecrets(world, account);
    builder.effects.push(...tentative.effects);
    builder.conditions.push(...tentative.conditions);
    builder.wake(tentative.wakeAt);
    return wanted;
  } finally {
    builder.warnings.push(...tentative.warnings);
  }
}

/** Why an account whose spec was applied is not ready, or that it is. */
function assess(
  builder: AccountPlanBuilder,
  observed: ObservedAccount,
  wanted: WantedAccount,
  status: AccountStatus,
): Verdict {
  const { notBefore = 0, expiresAt = Infinity } = wanted.lifetime;
  if (builder.now >= expiresAt) {
    return new Verdict('Expired', 'has passed, so the account is locked out; move or remove it', ['spec', 'expiresAt']);
  }
  if (builder.now < notBefore) return new Verdict('NotYetValid', `The account opens at ${formatTime(notBefore)}`);
  if (wanted.unresolvedImports.length > 0) return new Verdict('ImportUnresolved', wanted.unresolvedImports);
  if (status.delivery?.notInForce) return new Verdict('NotInForce', status.delivery.notInForce.replace(/\.$/, ''));
  if (observed.operator.reporting && observed.operator.object?.spec.servers && !isComplete(status.delivery)) {
    const { name, object } = observed.operator;
    const cause =
      object.status.accountServer?.connected === false
        ? `NATS cannot be reached; see the Connected condition of NatsOperator ${keyOf(name)}`
        : 'not every server has it yet';
    return new Verdict('WaitingForDelivery', `The JWT is signed, and ${cause}`);
  }
  return new Verdict('Issued', `The keys and the JWT are in Secret ${observed.account.metadata.name}`);
}

/** With no JWT to build on or no key to sign with, revocations are still remembered. */
function planUnsigned(world: World, builder: AccountPlanBuilder, observed: ObservedAccount, verdict: Verdict): Plan {
  const { account, last } = observed;
  const pendingRevocations = last ? asPending(incomingRevocations(world, observed, last.claims.sub)) : undefined;
  if (last) builder.conditions.push(deliveredCondition(observed.operator, account.status.delivery));
  return builder.conclude(
    { ...account.status, pendingRevocations, lastHandledReconcileAt: builder.reconcileRequest },
    verdict,
  );
}

/** The last good claims. Where the Secret has no room even for those, they are published without it. */
function fallBack(
  world: World,
  observed: ObservedAccount,
): { observed: ObservedAccount; wanted: WantedAccount | undefined } {
  const wanted = observed.last && wantedFromLast(world, observed, observed.last);
  if (!wanted || observed.fault || fits(observed, wanted)) return { observed, wanted };
  return fallBack(world, { ...observed, fault: new Verdict('SecretUnusable', 'The Secret is overfull') });
}

export function planAccount(world: World, account: NatsAccount, now: number): Plan {
  if (isExternal(account)) return planExternalAccount(world, account, now);
  const { metadata } = account;
  const builder = new PlanBuilder(account, now);
  const found = observeAccount(world, account);
  const { operator, keyring, last } = found;
  if (isReleased(account)) return planReleased(world, builder, found);
  const obstacle = metadata.deletionTimestamp ? deletionObstacle(world, builder, found) : undefined;
  const due = metadata.deletionTimestamp !== undefined && !obstacle;
  // Without its tombstone the account cannot go, but it is locked out all the same.
  const tombstoneRefused = due ? world.refusedWrite('configMap') : undefined;
  if (due && !tombstoneRefused) return finishDeletion(world, builder, found);

  const applied = obstacle ?? tombstoneRefused ?? attempt(() => applySpec(world, builder, found));
  const trouble = applied instanceof Verdict ? applied : undefined;
  const { observed, wanted } =
    applied instanceof Verdict ? fallBack(world, found) : { observed: found, wanted: applied };
  const { signer } = operator;
  const leftAlone = keyring && (observed.fault ?? !(wanted && signer)) ? keyring.secret : undefined;
  const disowning = world.refusedWrite('secret') ? [] : disown(leftAlone);
  if (!wanted || !signer) {
    planUnsigned(world, builder, observed, applied as Verdict);
    builder.effects.push(...disowning);
    return builder;
  }

  if (!last || !world.refusedWrite('object')) builder.effects.push(...holdFinalizer(account));
  const lockedOut =
    due || accountAccess(world, operator, account) === 'denied' || isOutsideLifetime(observed, wanted, now);
  const tombstone = findTombstone(world, operator.name, wanted.publicKey);
  const signed = signAccount(world, builder, { observed, wanted, signer, lockedOut, tombstone });
  builder.wake(wanted.lifetime.notBefore);
  builder.wake(wanted.lifetime.expiresAt);
  for (const { token } of signed.claims.nats.imports ?? []) builder.wake(readActivation(token)?.exp);

  const seeds = trouble ? undefined : planSeedSecrets(world, observed, wanted);
  const status: AccountStatus = {
    ...signedStatus(observed, signed),
    seedSecretNames: seeds ? seeds.names : account.status.seedSecretNames,
    signingKey: observed.fault ? account.status.signingKey : wanted.state.signers[SIGNING],
    retiringKeys: wanted.retiringKeys,
    renewAt: formatOptionalTime(signed.renewAt),
    streams: account.status.streams,
    pendingRevocations: asPending(signed.unstored),
    lineage: world.offline ? undefined : nextLineage(observed, signed.claims, tombstone?.claims),
    pausedNamespaces: signed.paused.length > 0 ? signed.paused : undefined,
    unrecordedCredentials: awaitingJudgement(builder, account, signed.claims),
    lastHandledReconcileAt: builder.reconcileRequest,
  };
  builder.conditions.push(deliveredCondition(operator, status.delivery));
  const closed = trouble?.ready && isLockedOut(signed.claims) ? new Verdict('NotIssued', trouble.problems) : undefined;
  const verdict = closed ?? trouble ?? assess(builder, observed, wanted, status);
  publish(world, builder, observed, signed, () => builder.conclude(status, verdict));
  // Last, so that a key is stored before it is handed out, and a failure here holds back no revocation.
  builder.effects.push(...disowning, ...(seeds?.effects ?? []));
  if (last && signed.jwt !== last.jwt && metadata.generation !== account.status.observedGeneration) {
    builder.event('Normal', 'Reissued', 'The account JWT was signed again.');
  }
  // A deleted account that is waiting keeps its tombstone, and one that has come back needs a published JWT first.
  const revived = !metadata.deletionTimestamp && !world.refusedWrite('status') && !world.refusedWrite('configMap');
  if (tombstone && revived) builder.add({ action: 'deleteConfigMap', metadata: tombstone.configMap.metadata });
  return builder;
}
