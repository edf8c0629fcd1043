// How many tombstones are kept. One is needed until every server has refused the account. After that it only guards
// against a server that is restored from an old volume, so the latest few are enough.
import { nameFromKey } from '../../api/objects.ts';
import type { Tombstone } from '../../api/tombstone.ts';

const KEPT_FOR_A_NAMESPACE = 8;
const KEPT_IN_ALL = 128;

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
