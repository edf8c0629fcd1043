import { Worker } from 'node:worker_threads';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { PasswordGuard } from './password-guard.ts';
import { type PasswordAttempt, PasswordPool } from './password-pool.ts';

const workers: Worker[] = [];
// No limit refills, however slow the machine is.
beforeEach(() => void vi.spyOn(performance, 'now').mockReturnValue(0));
afterEach(() => void vi.restoreAllMocks());
afterEach(() => Promise.all(workers.splice(0).map((worker) => worker.terminate())));

/** Its threads compare plain text, and count their answers. */
function countingPool() {
  const source = `const { parentPort: port } = require('node:worker_threads');
    port.on('message', ({ password, hash }) => port.postMessage(password === hash));`;
  const counted = { checks: 0 };
  const pool = new PasswordPool(() => {
    workers.push(new Worker(source, { eval: true }).on('message', () => counted.checks++));
    return workers.at(-1)!;
  });
  const guard = new PasswordGuard(pool);
  const check = (password: string, more: Partial<PasswordAttempt> = {}, hash = 'right') =>
    guard
      .matches({ lane: 'one', tenant: false, host: 'home', user: 'alice', check: { password, hash, cost: 4 }, ...more })
      .catch((error: { reason: string }) => error.reason);
  return { counted, check };
}

const times = <T>(length: number, each: (index: number) => Promise<T>) =>
  Promise.all(Array.from({ length }, (_, index) => each(index)));

test('a match is checked once, until the hash changes, and a mismatch every time', async () => {
  const { counted, check } = countingPool();
  expect(new Set(await times(100, () => check('right')))).toEqual(new Set([true]));
  expect([await check('right'), counted.checks]).toEqual([true, 1]);
  expect([await check('right', {}, 'new'), await check('wrong'), await check('wrong')]).toEqual([false, false, false]);
  expect(counted.checks).toBe(4);
});

test('a full queue refuses new checks in its own namespace only, and no remembered password', async () => {
  const { check } = countingPool();
  await check('right');
  const guesses = times(18, (n) => check('guess', { host: `host ${n}`, user: `user ${n}` }));
  const others = [check('right'), check('right', { user: 'bob' }), check('right', { lane: 'two' })];
  expect(await Promise.all(others)).toEqual([true, 'busy', true]);
  expect(new Set(await guesses)).toEqual(new Set([false]));
});

test('a full queue is no way to try guesses against a remembered password', async () => {
  const { check } = countingPool();
  await check('right');
  const flood = times(18, (n) => check('guess', { host: `host ${n}`, user: `user ${n}` }));
  const [guesses, last] = [times(20, (n) => check(`guess ${n}`)), check('right')];
  expect([...new Set(await guesses), await last]).toEqual(['busy', 'rate_limited']);
  await flood;
});

test('one address with ever new names neither fills the queue nor goes on for ever', async () => {
  const { check } = countingPool();
  await check('right');
  const [flood, other] = [times(50, (n) => check('x', { user: `${n}` })), check('right', { user: 'bob', host: 'b' })];
  expect([(await flood).filter((result) => result === false).length, await other]).toEqual([10, true]);
  for (let n = 0; n < 90; n++) expect(await check('x', { user: `later ${n}` })).toBe(false);
  const after = [check('x', { user: 'last' }), check('x', { user: 'last', host: 'b' }), check('right')];
  expect(await Promise.all(after)).toEqual(['rate_limited', false, true]);
});

test('a tenant gets one thread', async () => {
  const { check } = countingPool();
  expect(await times(3, (n) => check(`guess ${n}`, { tenant: true }))).toEqual([false, false, false]);
  expect(workers).toHaveLength(1);
  await times(2, (n) => check(`guess ${n}`, { tenant: true, lane: `lane ${n}` }));
  expect(workers).toHaveLength(2);
});
