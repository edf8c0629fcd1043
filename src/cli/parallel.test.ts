import { setImmediate as turn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { inParallel } from './parallel.ts';

const items = Array.from({ length: 20 }, (_, index) => index);

test('results keep the order of the items, whichever ends first', async () => {
  const results = await inParallel('Doubling', items, async (item) => {
    if (item % 2 === 0) await turn();
    return item * 2;
  });
  expect(results).toEqual(items.map((item) => item * 2));
});

test('after a failure nothing more starts, and what had started ends before the failure is thrown', async () => {
  const [started, ended]: [number[], number[]] = [[], []];
  const failing = inParallel('Writing', items, async (item) => {
    started.push(item);
    await turn();
    if (item === 0) throw new Error('refused');
    await turn();
    ended.push(item);
  });
  await expect(failing).rejects.toThrow('refused');
  expect(started).toEqual([0, 1, 2, 3, 4, 5, 6, 7]);
  expect(ended).toEqual([1, 2, 3, 4, 5, 6, 7]);
});
