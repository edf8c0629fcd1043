// Deleting an account: first the wait that `Protect` asks for, then a lock-out that outlives the object.
import type { AccountStatus } from '../../api/account.ts';
import { keyOf } from '../../api/objects.ts';
import { parseTime } from '../../api/units.ts';
import { quote } from '../../jwt/problem.ts';
import { decodeUnverified } from '../../jwt/token.ts';
import { disown } from '../keys/keyring.ts';
import { hasJetStream } from '../permissions/limits.ts';
import type { Draft, Plan } from '../plan.ts';
import { findGrave, signTombstone, writeTombstone } from '../revocation/tombstone.ts';
import { smallestLimit } from '../server-limits.ts';
import { Verdict, listNames } from '../verdict.ts';
import type { Standing } from '../views/observed-account.ts';
import { type OperatorView, isSystemAccount, isTenant } from '../views/operator-view.ts';
import type { World } from '../world.ts';
import { signedStatus } from './report.ts';

/** An account server that is alive repeats its report on streams more often than this. */
const REPORT_LIFETIME = 30;
const TIME_TO_CONNECT = 3;

function policyOf({ account, operator }: Standing): 'Protect' | 'Purge' | 'Orphan' {
  // Servers refuse to delete the system account, and nothing could be delivered without it.
  if (isSystemAccount(operator, account)) return 'Orphan';
  const { deletionPolicy = 'Protect' } = account.spec;
  // An orphan would be beyond its plan and beyond the withdrawal of its namespace.
  return deletionPolicy === 'Orphan' && isTenant(operator, account) ? 'Protect' : deletionPolicy;
}

/** With the NatsOperator deleted, nothing says that the account server is not. */
function isConnected({ object }: OperatorView): boolean {
  return !object || (object.status.accountServer?.connected ?? false);
}

/** Whether every server that may hold streams of the account has just said that it has none. */
function hasNoStreams({ account, operator }: Standing, now: number): boolean {
  const { streams } = account.status;
  const fresh = now < (parseTime(streams?.checkedAt) ?? 0) + REPORT_LIFETIME;
  return streams?.names.length === 0 && fresh && isConnected(operator);
}

function waitForStreams(world: World, draft: Draft<AccountStatus>, standing: Standing): Verdict | undefined {
  const { account, operator } = standing;
  if (hasNoStreams(standing, draft.now)) return undefined;
  // An account server has had no chance before this process started, or before its NatsOperator was applied again.
  const since = Math.max(world.startedAt, parseTime(operator.object?.metadata.creationTimestamp) ?? 0);
  const { names = [], checkedAt } = account.status.streams ?? {};
  if (names.length > 0) {
    // Also while the account server is reconnecting, or a restart of NATS would end the wait.
    const staleAt = Math.max(since, parseTime(checkedAt) ?? 0) + REPORT_LIFETIME;
    if (draft.now >= staleAt) return undefined;
    draft.wake(staleAt);
    return new Verdict(
      'StreamsExist',
      `Deletion waits for the streams ${listNames(names.map(quote))}; delete them, or set spec.deletionPolicy to Purge or Orphan`,
    );
  }
  const askedAt = Math.max(since, parseTime(account.metadata.deletionTimestamp) ?? 0);
  const giveUpAt = isConnected(operator) ? askedAt + REPORT_LIFETIME : since + TIME_TO_CONNECT;
  if (draft.now >= giveUpAt) return undefined;
  draft.wake(giveUpAt);
  return new Verdict('Deleting', 'Asking the servers whether the account has streams');
}

/** Why the account cannot go yet. Meanwhile it keeps working, and keeps getting revocations. */
export function deletionObstacle(world: World, draft: Draft<AccountStatus>, standing: Standing): Verdict | undefined {
  const { account, operator, keyring, last } = standing;
  const policy = policyOf(standing);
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
  return policy === 'Protect' && mayHaveStreams ? waitForStreams(world, draft, standing) : undefined;
}

/** An account that is locked out can come back, and a deleted seed cannot. So in doubt the seed stays. */
function mayDeleteSeed(standing: Standing, now: number): boolean {
  const { keyring, fault, last } = standing;
  // A Secret that holds some other seed may be the only copy of it.
  if (fault) return false;
  if (policyOf(standing) === 'Purge') return true;
  // Servers do not show the streams of an account whose JetStream limits were removed.
  if (!hasJetStream(last?.claims.nats.limits)) return keyring?.state?.neverHadJetStream === true;
  // Which leaf servers there are, and so whether one is away, is remembered in the NatsOperator's status.
  return standing.operator.object !== undefined && hasNoStreams(standing, now);
}

export function finishDeletion(world: World, draft: Draft<AccountStatus>, standing: Standing): Plan {
  const { account, operator, keyring, last } = standing;
  const { metadata } = account;
  const { signer } = operator;
  const policy = policyOf(standing);
  if (policy === 'Orphan' || !last || !signer) {
    draft.effects.push(...disown(keyring?.secret));
    if (policy !== 'Orphan' && last) {
      draft.event(
        'Warning',
        'NotLockedOut',
        'The operator and its keys are gone, so the account stays as it is on NATS.',
      );
    }
    return draft.release();
  }

  const grave = findGrave(world, operator.name, last.claims.sub);
  let tombstone = grave && grave.claims.iat >= last.claims.iat ? grave.tombstone : undefined;
  if (!tombstone) {
    const burial = { operator: operator.name, signer, last: last.claims, object: keyOf(metadata), now: draft.now };
    tombstone = signTombstone({
      ...burial,
      purge: policy === 'Purge',
      keepsStreams: policy !== 'Purge' && keyring !== undefined && !mayDeleteSeed(standing, draft.now),
      maxPayload: smallestLimit(operator.object, 'maxPayload'),
    });
    draft.add(writeTombstone(world, operator.name, tombstone));
  }
  if (keyring && mayDeleteSeed(standing, draft.now)) {
    draft.add({ action: 'deleteSecret', metadata: keyring.secret.metadata });
  } else if (keyring) {
    draft.effects.push(...disown(keyring.secret));
    const message = `The account is locked out. It may still have streams, so Secret ${metadata.name} stays: apply the account again to get them back, or delete the Secret.`;
    draft.event('Warning', 'SecretKept', message);
  }
  if (world.refusedWrite('status')) return draft.release();
  // An account server that may read nothing but NatsAccounts sees the lock-out here.
  const jwt = tombstone.purgeJwt ?? tombstone.jwt;
  const lockOut = { jwt, claims: decodeUnverified(jwt, 'account') };
  draft.conclude(signedStatus(standing, lockOut), new Verdict('Deleting', 'The account is locked out'));

  return draft.release();
}

/** For an account that is going, or gone, without our finalizer. The platform may free one so; a tenant may not. */
export function planReleased(world: World, draft: Draft<AccountStatus>, standing: Standing): Plan {
  const { effects } = isTenant(standing.operator, standing.account) ? finishDeletion(world, draft, standing) : draft;
  return { effects: effects.filter(({ action }) => action === 'writeConfigMap'), warnings: [] };
}
