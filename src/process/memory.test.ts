import { PerformanceObserver, constants } from 'node:perf_hooks';
import { setImmediate as turn } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { collectWhenGrown } from './memory.ts';

const heap = vi.hoisted(() => ({ mebibytes: 0 }));

vi.mock('node:v8', async (original) => ({
  ...(await original<object>()),
  getHeapSpaceStatistics: () => [{ space_name: 'old_space', space_used_size: heap.mebibytes * 1024 * 1024 }],
}));

test('collects a large heap when it has grown by 8% from its lowest point', async () => {
  let forced = 0;
  const count = (entries: any[]) =>
    (forced += entries.filter(({ detail }) => detail.flags & constants.NODE_PERFORMANCE_GC_FLAGS_FORCED).length);
  const observer = new PerformanceObserver((list) => count(list.getEntries()));
  observer.observe({ type: 'gc' });
  vi.useFakeTimers({ toFake: ['setInterval'] });
  onTestFinished(() => {
    vi.useRealTimers();
    observer.disconnect();
  });
  collectWhenGrown();

  const collectedAt = [];
  for (const mebibytes of [10, 30, 40, 43, 44, 47, 35, 38]) {
    heap.mebibytes = mebibytes;
    forced = 0;
    vi.advanceTimersToNextTimer();
    // Node tells of a collection in the next turn of the event loop.
    await turn();
    if (count(observer.takeRecords()) > 0) collectedAt.push(mebibytes);
  }
  expect(collectedAt).toEqual([40, 44, 38]);
});
