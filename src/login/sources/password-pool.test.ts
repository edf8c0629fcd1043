import { Worker } from 'node:worker_threads';
import { afterEach, expect, test } from 'vitest';
import { PasswordPool } from './password-pool.ts';

const workers: Worker[] = [];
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
  const check = (password: string, hash = 'right', lane = 'one') =>
    pool.check(lane, 'alice', { password, hash, cost: 4 });
  return { counted, check };
}

test('a match is checked once, until the hash changes, and a mismatch every time', async () => {
  const { counted, check } = countingPool();
  expect(await Promise.all(Array.from({ length: 100 }, () => check('right')))).not.toContain(false);
  expect([await check('right'), counted.checks]).toEqual([true, 1]);
  expect([await check('right', 'new'), await check('wrong'), await check('wrong')]).toEqual([false, false, false]);
  expect(counted.checks).toBe(4);
});

test('a full queue refuses even a remembered password, in its own namespace only', async () => {
  const { check } = countingPool();
  await check('right');
  const guesses = Array.from({ length: 18 }, (_, index) => check(`guess ${index}`));
  const [refused, other] = [check('right'), check('right', 'right', 'two')];
  await expect(refused).rejects.toMatchObject({ reason: 'busy' });
  expect([await other, ...new Set(await Promise.all(guesses))]).toEqual([true, false]);
});
