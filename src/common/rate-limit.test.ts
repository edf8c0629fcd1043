import { expect, test } from 'vitest';
import { RateLimit } from './rate-limit.ts';

test('each key gets its burst at once, and then the rate', () => {
  const limit = new RateLimit(2, 3);
  expect([0, 0, 0, 0, 250, 500, 500].map((now) => limit.take('a', now))).toEqual([
    true,
    true,
    true,
    false,
    false,
    true,
    false,
  ]);
  expect(limit.take('b', 500)).toBe(true);
  limit.giveBack('a');
  expect([limit.has('a', 500), limit.take('a', 500), limit.has('a', 500)]).toEqual([true, true, false]);
});

test('only keys that take something displace the one that was used longest ago', () => {
  const limit = new RateLimit(1, 1, 2);
  limit.take('a', 0);
  for (const key of 'bcd') limit.has(key, 0);
  expect(limit.has('a', 0)).toBe(false);
  for (const key of 'bc') limit.take(key, 0);
  expect([limit.has('a', 0), limit.has('b', 0)]).toEqual([true, false]);
});
