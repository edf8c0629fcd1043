import pMap, { pMapSkip } from 'p-map';
import { progress } from './terminal.ts';

const AT_ONCE = 8;

/** Like `map`, a few at a time and with progress. After a failure it starts no more, and lets the others finish. */
export async function inParallel<T, R>(
  label: string,
  items: readonly T[],
  work: (item: T) => Promise<R>,
): Promise<R[]> {
  const shown = progress(label);
  // Kept from p-map, which would reject while the other writes are still under way.
  const failures: unknown[] = [];
  let done = 0;
  const attempt = async (item: T): Promise<R | typeof pMapSkip> => {
    if (failures.length > 0) return pMapSkip;
    try {
      const result = await work(item);
      shown.update(++done, items.length);
      return result;
    } catch (error) {
      failures.push(error);
      return pMapSkip;
    }
  };
  const results = await pMap(items, attempt, { concurrency: AT_ONCE });
  shown.finish();
  if (failures.length > 0) throw failures[0];
  return results;
}
