// Deleting an account: first the wait that `Protect` asks for, then a lock-out that outlives the object.
import type { AccountStatus } from '../../api/account.ts';
import type { Tombstone } from '../../api/tombstone.ts';
import { parseTime } from '../../api/units.ts';
import { keyOf } from '../../common/object-key.ts';
import { quote } from '../../jwt/problem.ts';
import { decodeUnverified } from '../../jwt/token.ts';
import { disown } from '../keys/keyring.ts';
import { hasJetStream } from '../permissions/account-limits.ts';
import type { Plan, PlanBuilder } from '../plan.ts';
import { findTombstone, signTombstone, writeTombstone } from '../revocation/tombstone.ts';
import { smallestLimit } from '../server-limits.ts';
import { Verdict, listNames } from '../verdict.ts';
import { findRecord, writeRecord } from '../views/account-record.ts';
import type { ObservedAccount } from '../views/observed-account.ts';
import { type OperatorView, isSystemAccount, isTenant } from '../views/operator-view.ts';
import type { World } from '../world.ts';
import { signedStatus } from './report.ts';

/** An account server that is alive repeats its report on streams more often than this. */
const REPORT_LIFETIME = 30;
const TIME_TO_CONNECT = 3;

function policyOf({ account, operator }: ObservedAccount): 'Protect' | 'Purge' | 'Orphan' {
  // Servers refuse to delete the system account, and nothing could be delivered without it.
  if (isSystemAccount(operator, account)) return 'Orphan';
  const { deletionPolicy = 'Protect' } = account.spec;
  // An orphan would be beyond its quota and beyond the withdrawal of its namespace.
  return deletionPolicy === 'Orphan' && isTenant(operator, account) ? 'Protect' : deletionPolicy;
}

/** Whether the account server reaches NATS. Once the NatsOperator is deleted there is no report, and we assume so. */
function isConnected({ object }: OperatorView): boolean {
  return !object || (object.status.accountServer?.connected ?? false);
}

/** Whether every server that may hold streams of the account has just said that it has none. */
function hasNoStreams({ account, operator }: ObservedAccount, now: number): boolean {
  const { streams } = account.status;
  const fresh = now < (parseTime(streams?.checkedAt) ?? 0) + REPORT_LIFETIME;
  return streams?.names.length === 0 && fresh && isConnected(operator);
}

function waitForStreams(
  world: World,
  builder: PlanBuilder<AccountStatus>,
  observed: ObservedAccount,
): Verdict | undefined {
  const { account, operator } = observed;
  if (hasNoStreams(observed, builder.now)) return undefined;
  // An account server has had no chance before this process started, or before its NatsOperator was applied again.
  const since = Math.max(world.startedAt, parseTime(operator.object?.metadata.creationTimestamp) ?? 0);
  const { names = [], checkedAt } = account.status.streams ?? {};
  if (names.length > 0) {
    // Also while the account server is reconnecting, or a restart of NATS would end the wait.
    const staleAt = Math.max(since, parseTime(checkedAt) ?? 0) + REPORT_LIFETIME;
    if (builder.now >= staleAt) return undefined;
    builder.wake(staleAt);
    const remedy = isTenant(operator, account)
      ? 'delete them, set spec.deletionPolicy to Purge, or remove the finalizer, which locks the account out and keeps its Secret and streams'
      : 'delete them, or set spec.deletionPolicy to Purge or Orphan';
    return new Verdict('StreamsExist', `Deletion waits for the streams ${listNames(names.map(quote))}; ${remedy}`);
  }
  const askedAt = Math.max(since, parseTime(account.metadata.deletionTimestamp) ?? 0);
  const giveUpAt = isConnected(operator) ? askedAt + REPORT_LIFETIME : since + TIME_TO_CONNECT;
  if (builder.now >= giveUpAt) return undefined;
  builder.wake(giveUpAt);
  return new Verdict('Deleting', 'Asking the servers whether the account has streams');
}

/** Why the account cannot go yet. Meanwhile it keeps working, and keeps getting revocations. */
export function deletionObstacle(
  world: World,
  builder: PlanBuilder<AccountStatus>,
  observed: ObservedAccount,
): Verdict | undefined {
  const { account, operator, keyring, last } = observed;
  const policy = policyOf(observed);
  if (policy === 'Orphan' || !last) return undefined;
  if (operator.object && !operator.signer) {
    return new Verdict(
      'Deleting',
      `NatsOperator ${keyOf(operator.name)} cannot sign the lock-out; see its Ready condition`,
    );
  }
  // A namespace's deletion takes the Secret, and must not hang. The streams then stay on the servers' disks.
  const mayHaveStreams =
    keyring && (operator.reporting || account.status.streams) && hasJetStream(last.claims.nats.limits);
  return policy === 'Protect' && mayHaveStreams ? waitForStreams(world, builder, observed) : undefined;
}

/** An account that is locked out can come back, and a deleted seed cannot. So in doubt the seed stays. */
function mayDeleteSeed(observed: ObservedAccount, now: number): boolean {
  const { keyring, fault, last } = observed;
  // A Secret that holds some other seed may be the only copy of it.
  if (fault) return false;
  if (policyOf(observed) === 'Purge') return true;
  // Servers do not show the streams of an account whose JetStream limits were removed.
  if (!hasJetStream(last?.claims.nats.limits)) return keyring?.state?.neverHadJetStream === true;
  // Which leaf servers there are, and so whether one is away, is remembered in the NatsOperator's status.
  return observed.operator.object !== undefined && hasNoStreams(observed, now);
}

export function finishDeletion(world: World, builder: PlanBuilder<AccountStatus>, observed: ObservedAccount): Plan {
  const { account, operator, keyring, last } = observed;
  const { metadata } = account;
  const { signer } = operator;
  const policy = policyOf(observed);
  if (policy === 'Orphan' || !last || !signer) {
    builder.effects.push(...disown(keyring?.secret));
    if (policy !== 'Orphan' && last) {
      builder.event(
        'Warning',
        'NotLockedOut',
        'The operator and its keys are gone, so the account stays as it is on NATS.',
      );
    }
    return builder.release();
  }

  const stored = findTombstone(world, operator.name, last.claims.sub);
  let tombstone: Tombstone | undefined = stored && stored.claims.iat >= last.claims.iat ? stored : undefined;
  if (!tombstone) {
    const request = { operator: operator.name, signer, last: last.claims, object: keyOf(metadata), now: builder.now };
    tombstone = signTombstone({
      ...request,
      purge: policy === 'Purge',
      keepsStreams: policy !== 'Purge' && keyring !== undefined && !mayDeleteSeed(observed, builder.now),
      maxPayload: smallestLimit(operator.object, 'maxPayload'),
    });
    builder.add(writeTombstone(world, operator.name, tombstone));
  }
  // Status was refused, so the record holds a JWT that admits users. It would be delivered again, and bring the
  // account back, as soon as the tombstone is pruned.
  const record = findRecord(world, operator.name, last.claims.sub);
  if (record?.jwt) builder.effects.push(...writeRecord(world, operator.name, { ...record, jwt: undefined }));
  if (keyring && mayDeleteSeed(observed, builder.now)) {
    builder.add({ action: 'deleteSecret', metadata: keyring.secret.metadata });
  } else if (keyring) {
    builder.effects.push(...disown(keyring.secret));
    const message = `The account is locked out. It may still have streams, so Secret ${metadata.name} stays: apply the account again to get them back, or delete the Secret.`;
    builder.event('Warning', 'SecretKept', message);
  }
  if (world.refusedWrite('status')) return builder.release();
  // An account server that may read nothing but NatsAccounts sees the lock-out here.
  const jwt = tombstone.purgeJwt ?? tombstone.jwt;
  const lockOut = { jwt, claims: decodeUnverified(jwt, 'account') };
  builder.conclude(signedStatus(observed, lockOut), new Verdict('Deleting', 'The account is locked out'));

  return builder.release();
}

/** For an account that is going, or gone, without our finalizer. The platform may free one so; a tenant may not. */
export function planReleased(world: World, builder: PlanBuilder<AccountStatus>, observed: ObservedAccount): Plan {
  const { effects } = isTenant(observed.operator, observed.account)
    ? finishDeletion(world, builder, observed)
    : builder;
  return { effects: effects.filter(({ action }) => action === 'writeConfigMap'), warnings: [] };
}
