import { expect, it } from 'vitest';
import { KeyPair } from './keys.ts';
import { formatPath, quote } from './problem.ts';
import { encode } from './token.ts';

it('formats paths', () => {
  expect(formatPath(['spec', 'exports', 0, 'subject'])).toBe('spec.exports[0].subject');
  expect(formatPath(['mappings', 'a."b".*', 1, 'weight'])).toBe('mappings["a.\\"b\\".*"][1].weight');
});

it('hides seeds and tokens wherever they were pasted, and cuts long text', () => {
  const key = KeyPair.generate('operator');
  const token = encode({ sub: key.publicKey, iat: 1, nats: { type: 'operator' } }, key);
  expect(quote(`a ${key.seed} ${token} ${key.publicKey}`)).toBe(`"a <hidden> <hidden> ${key.publicKey}"`);
  expect(formatPath(['mappings', key.seed])).toBe('mappings["<hidden>"]');
  expect(quote('x'.repeat(5000)).length).toBeLessThan(210);
});

it('hides a damaged seed, and no public key that looks like one', () => {
  const { seed } = KeyPair.generate('user');
  expect(quote(`X${seed.slice(0, 57)} X${seed.slice(0, 55)} ${seed.slice(0, 52)}`)).toBe(
    '"<hidden> <hidden> <hidden>"',
  );
  const keys = Array.from(
    { length: 256 },
    (_, byte) => KeyPair.fromRawSeed('account', Buffer.alloc(32, byte)).publicKey,
  );
  const alike = keys.find((key) => /S[OAUNCX].{50}/.test(key))!;
  expect(quote(alike)).toBe(`"${alike}"`);
});
