// Trades some CPU for a small heap. docs/reference/performance.md has the flags that the image adds.
import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';
import { collectGarbage } from '../kube/garbage.ts';

const CHECK_EVERY_MS = 250;
const GROWTH = 1.08;
/** V8 is left alone below this. */
const SMALL_BYTES = 32 * 1024 * 1024;

function oldSpaceBytes(): number {
  return getHeapSpaceStatistics().find(({ space_name }) => space_name === 'old_space')?.space_used_size ?? 0;
}

/**
 * Without incremental marking, V8 looks at its limit only when it needs a new page. Each round then fills every gap
 * and adds pages, until the heap is twice what is in use.
 */
export function collectWhenGrown(): void {
  let least = 0;
  setInterval(() => {
    const used = oldSpaceBytes();
    least = Math.min(least, used);
    if (used < Math.max(SMALL_BYTES, least * GROWTH)) return;
    collectGarbage();
    least = oldSpaceBytes();
  }, CHECK_EVERY_MS).unref();
}

/** For a command that holds thousands of objects to its end. V8 would let the heap grow fourfold between collections. */
export function growHeapSlowly(): void {
  setFlagsFromString('--heap-growing-percent=30');
}

/**
 * Not among the image's flags: `--optimize-for-size` at launch also shrinks the young generation, until every request
 * in flight outlives it. Set now, it has the heap compacted.
 */
export function favourMemory(): void {
  setFlagsFromString('--optimize-for-size');
  // The baseline compiler makes code for everything that is lukewarm. What is hot gets optimized all the same.
  setFlagsFromString('--no-sparkplug');
  collectWhenGrown();
}
