import fc from 'fast-check';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { ApiError } from './errors.ts';
import { Schedule } from './schedule.ts';
import { type WorkHandler, WorkQueue } from './work-queue.ts';

const YEAR_MS = 365 * 86_400_000;

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const pause = (ms: number) => new Promise<void>((resolve) => setTimeout(resolve, ms));

function setUp(handler: WorkHandler = async () => {}, concurrency = 1) {
  const began = performance.now();
  const keys: string[] = [];
  const times: number[] = [];
  const log = { debug: vi.fn(), info: vi.fn(), warn: vi.fn(), error: vi.fn() };
  const queue = new WorkQueue({
    name: 'test',
    concurrency,
    log,
    handler: (key) => {
      keys.push(key);
      times.push(performance.now() - began);
      return handler(key);
    },
  });
  return { queue, keys, times, log };
}

/** The fake clock moves 1 ms for each turn of the event loop. */
const near = (ms: number) => expect.toSatisfy((actual: number) => actual >= ms && actual <= ms + 3);

describe('WorkQueue', () => {
  it('collects and merges keys until it is started', async () => {
    const { queue, keys } = setUp();
    for (const key of ['n/a', 'n/b', 'n/a']) queue.add(key);
    await vi.runAllTimersAsync();
    expect(keys).toEqual([]);
    queue.start();
    await vi.runAllTimersAsync();
    expect(keys).toEqual(['n/a', 'n/b']);
  });

  it('runs no more keys at once than its concurrency', async () => {
    const { queue, keys } = setUp(() => pause(100), 3);
    for (let i = 0; i < 7; i++) queue.add(`n/${i}`);
    queue.start();
    await vi.advanceTimersByTimeAsync(50);
    expect(keys).toHaveLength(3);
    await vi.advanceTimersByTimeAsync(100);
    expect(keys).toHaveLength(6);
  });

  it('gives a key that is added while it runs exactly one more run, afterwards', async () => {
    const { queue, times } = setUp(() => pause(100), 4);
    queue.start();
    queue.add('n/a');
    await vi.advanceTimersByTimeAsync(10);
    for (let i = 0; i < 5; i++) queue.add('n/a');
    await vi.runAllTimersAsync();
    expect(times).toEqual([near(0), near(100)]);
  });

  it('runs by priority, and keeps the higher of two', async () => {
    const { queue, keys } = setUp();
    queue.add('n/background', 'background');
    queue.add('n/raised', 'background');
    queue.add('n/normal');
    queue.add('n/urgent', 'urgent');
    queue.add('n/urgent', 'background');
    queue.add('n/raised', 'urgent');
    expect(queue.state().depth).toEqual({ urgent: 2, normal: 1, background: 1 });
    queue.start();
    await vi.runAllTimersAsync();
    expect(keys).toEqual(['n/urgent', 'n/raised', 'n/normal', 'n/background']);
  });

  it("does not let one namespace's burst delay another", async () => {
    const { queue, keys } = setUp();
    for (let i = 0; i < 1000; i++) queue.add(`busy/${i}`);
    for (const key of ['a/1', 'a/2', 'b/1']) queue.add(key);
    queue.start();
    await vi.runAllTimersAsync();
    expect(keys.slice(0, 7)).toEqual(['busy/0', 'a/1', 'b/1', 'busy/1', 'a/2', 'busy/2', 'busy/3']);
    expect(keys).toHaveLength(1003);
  });

  it('doubles the backoff from 5 ms to 30 s, and forgets it on success', async () => {
    let failures = 15;
    const { queue, times, log } = setUp(async () => {
      if (failures-- > 0) throw new Error('no');
    });
    queue.start();
    queue.add('n/a');
    await vi.runAllTimersAsync();
    const waits = [5, 10, 20, 40, 80, 160, 320, 640, 1280, 2560, 5120, 10_240, 20_480, 30_000, 30_000];
    expect(times.slice(1).map((time, i) => time - times[i]!)).toEqual(waits.map(near));
    expect(log.error).toHaveBeenCalledTimes(15);

    failures = 1;
    queue.add('n/a');
    await vi.runAllTimersAsync();
    expect(times.at(-1)! - times.at(-2)!).toEqual(near(5));
  });

  it('retries a conflict and logs it at debug only', async () => {
    const handler = vi.fn<WorkHandler>().mockRejectedValueOnce(new ApiError({ code: 409 }));
    const { queue, keys, log } = setUp(handler);
    queue.start();
    queue.add('n/a');
    await vi.runAllTimersAsync();
    expect(keys).toEqual(['n/a', 'n/a']);
    expect(log.debug).toHaveBeenCalledOnce();
    expect(log.error).not.toHaveBeenCalled();
  });

  it('serves delays of a year from one timer', async () => {
    const { queue, keys } = setUp(async (key) => ({ requeueAfterMs: YEAR_MS + Number(key.slice(2)) * 1000 }), 100);
    queue.start();
    for (let i = 0; i < 100; i++) queue.add(`n/${i}`);
    await vi.advanceTimersByTimeAsync(10);
    expect(vi.getTimerCount()).toBe(1);
    await vi.advanceTimersByTimeAsync(YEAR_MS + 500);
    expect(keys.slice(100)).toEqual(['n/0']);
  });

  it("lets a run replace the last run's requeue", async () => {
    const { queue, times } = setUp(vi.fn<WorkHandler>().mockResolvedValueOnce({ requeueAfterMs: 1000 }));
    queue.start();
    queue.add('n/a');
    await vi.advanceTimersByTimeAsync(100);
    queue.add('n/a');
    await vi.runAllTimersAsync();
    expect(times).toEqual([near(0), near(100)]);
  });

  it('requeues when the handler asks', async () => {
    const { queue, times } = setUp(vi.fn<WorkHandler>().mockResolvedValueOnce({ requeueAfterMs: 700 }));
    queue.start();
    queue.add('n/a');
    await vi.runAllTimersAsync();
    expect(times).toEqual([near(0), near(700)]);
  });

  it('drains running work on stop and starts nothing more', async () => {
    const { queue, keys } = setUp(() => pause(100));
    queue.start();
    queue.add('n/a');
    queue.add('n/b');
    await vi.advanceTimersByTimeAsync(10);
    const stopped = vi.fn();
    void queue.stop().then(stopped);
    await vi.advanceTimersByTimeAsync(50);
    expect(stopped).not.toHaveBeenCalled();
    await vi.runAllTimersAsync();
    expect(stopped).toHaveBeenCalled();
    expect(keys).toEqual(['n/a']);
  });
});

describe('Schedule', () => {
  it('wakes each key at its earliest time, whatever was set and deleted', () => {
    const step = fc.tuple(fc.nat(25).map(String), fc.option(fc.integer({ min: 1, max: 10_000 })));
    const property = fc.property(fc.array(step, { maxLength: 120, size: 'max' }), (steps) => {
      const began = performance.now();
      const woken = new Map<string, number>();
      const wanted = new Map<string, number>();
      const schedule = new Schedule<null>((key) => woken.set(key, performance.now() - began));
      for (const [key, delay] of steps) {
        if (delay === null) {
          schedule.delete(key);
          wanted.delete(key);
        } else {
          schedule.set(key, delay, null);
          wanted.set(key, Math.min(delay, wanted.get(key) ?? Infinity));
        }
      }
      vi.runAllTimers();
      expect(woken).toEqual(wanted);
    });
    fc.assert(property, { seed: 1 });
  });
});
