import { expect, test } from 'vitest';
import { KeyPair } from '../../jwt/keys.ts';
import { encode } from '../../jwt/token.ts';
import { isTombstoneCurrent } from './tombstone-check.ts';

const claims = { sub: KeyPair.generate('account').publicKey, iat: 100, nats: { type: 'account' as const } };
const cached = { jwt: encode(claims, KeyPair.generate('operator')), purge: true };

test.each([
  ['is unchanged', cached, [], true],
  ['is unchanged, and its account is still being deleted', cached, [{ deleting: true, issuedAt: 100 }], true],
  ['is gone', undefined, [], false],
  ['was signed again', { ...cached, jwt: 'another' }, [], false],
  ['no longer asks for a purge', { ...cached, purge: false }, [], false],
  ['has an account again', cached, [{ deleting: false, issuedAt: 50 }], false],
  ['has an account that came back and is being deleted again', cached, [{ deleting: true, issuedAt: 101 }], false],
])('a tombstone that %s', (_, live, holders, current) => {
  expect(isTombstoneCurrent(cached, live, holders)).toBe(current);
});
