// How many tombstones are kept. One is needed until every server has refused the account. After that it only guards
// against a server that is restored from an old volume, so the latest few are enough.
import { nameFromKey } from '../../api/objects.ts';
import type { NatsOperator, OperatorStatus } from '../../api/operator.ts';
import type { Tombstone } from '../../api/tombstone.ts';
import { keyOf } from '../../common/object-key.ts';
import type { PlanBuilder } from '../plan.ts';
import { Verdict } from '../verdict.ts';
import type { ObservedAccount } from '../views/observed-account.ts';
import { hasAccountServer, isTenant } from '../views/operator-view.ts';
import type { World } from '../world.ts';
import { tombstonesOf } from './tombstone.ts';

const KEPT_FOR_A_NAMESPACE = 8;
const KEPT_IN_ALL = 128;
/** A tenant with this many gets no new account, since none of them may go before its deletion is finished. */
const MOST_FOR_A_TENANT = 48;
/** Where no account server reports, a deletion is taken for finished after this many seconds. */
const FINISHED_AFTER = 7 * 24 * 3600;

/**
 * Those beyond the latest few, the oldest first. They are counted by the account's namespace, so that a tenant
 * displaces only its own. Each may go once its deletion is finished.
 */
export function surplusTombstones<T extends Pick<Tombstone, 'account' | 'object'> & { iat: number }>(all: T[]): T[] {
  const kept = new Map<string, number>();
  let keptInAll = 0;
  const latestFirst = all.toSorted((a, b) => b.iat - a.iat || a.account.localeCompare(b.account));
  const surplus = latestFirst.filter(({ object }) => {
    const { namespace } = nameFromKey(object);
    const count = kept.get(namespace) ?? 0;
    if (count >= KEPT_FOR_A_NAMESPACE || keptInAll >= KEPT_IN_ALL) return true;
    kept.set(namespace, count + 1);
    keptInAll++;
    return false;
  });
  return surplus.reverse();
}

export function pruneTombstones(world: World, builder: PlanBuilder<OperatorStatus>, operator: NatsOperator): void {
  // `render` cannot know what has reached the servers.
  if (world.offline) return;
  const reported = operator.status.accountServer?.finishedDeletions ?? [];
  const tombstones = tombstonesOf(world, operator.metadata).map((each) => ({ ...each, iat: each.claims.iat }));
  for (const { account, iat, configMap } of surplusTombstones(tombstones)) {
    const reportedAt = reported.includes(account) ? 0 : Infinity;
    const finishedAt = hasAccountServer(operator) ? reportedAt : iat + FINISHED_AFTER;
    if (finishedAt > builder.now) builder.wake(finishedAt);
    else builder.add({ action: 'deleteConfigMap', metadata: configMap.metadata });
  }
}

/** For an account that has never been signed. */
export function requireRoomForTombstone(world: World, { account, operator }: ObservedAccount): void {
  if (world.offline || !isTenant(operator, account)) return;
  const { namespace } = account.metadata;
  const own = tombstonesOf(world, operator.name).filter(({ object }) => nameFromKey(object).namespace === namespace);
  if (own.length < MOST_FOR_A_TENANT) return;
  throw new Verdict(
    'IssuingPaused',
    `This namespace has deleted many accounts that not every server is known to refuse yet, so it gets no new one until they do; ask the owner of NatsOperator ${keyOf(operator.name)} whether a server is away`,
  );
}
