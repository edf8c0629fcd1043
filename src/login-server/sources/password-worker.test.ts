import * as bcrypt from 'bcryptjs';
import { expect, test, vi } from 'vitest';
import { checkPassword } from './password-worker.ts';

vi.mock('bcryptjs', { spy: true });

/** bcrypt's time is proportional to its rounds, and these can be counted on a busy machine too. */
function roundsOf(check: Parameters<typeof checkPassword>[0]): number {
  vi.clearAllMocks();
  expect(checkPassword(check)).toBe(false);
  const calls = [...vi.mocked(bcrypt.hashSync).mock.calls, ...vi.mocked(bcrypt.compareSync).mock.calls];
  return calls.reduce((sum, [, salt]) => sum + 2 ** bcrypt.getRounds(salt as string), 0);
}

test('a wrong password costs as much as an unknown user, whatever the cost of its own hash', () => {
  const hashes = [undefined, bcrypt.hashSync('right', 4), bcrypt.hashSync('right', 7)];
  expect(hashes.map((hash) => roundsOf({ password: 'wrong', hash, cost: 7 }))).toEqual([128, 128, 128]);
  expect(hashes.map((hash) => checkPassword({ password: 'right', hash, cost: 7 }))).toEqual([false, true, true]);
});
