import { inspect } from 'node:util';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { findJwt, findSeed, formatCreds, parseCreds } from './creds.ts';
import { JwtError } from './error.ts';
import { KeyPair } from './keys.ts';
import { encode } from './token.ts';

const account = KeyPair.fromRawSeed('account', Buffer.alloc(32, 1));
const user = KeyPair.fromRawSeed('user', Buffer.alloc(32, 2));
const jwt = encode({ sub: user.publicKey, iat: 1, name: 'u', nats: { type: 'user' } }, account);
const creds = formatCreds(jwt, user.seed);

it.each([
  ['as written', creds],
  ['with CRLF and a byte order mark', `\uFEFF${creds.replaceAll('\n', '\r\n')}`],
  ['indented', creds.replaceAll('\n', ' \n\t ')],
  ['without frames', `\uFEFF${user.seed}\n${jwt}`],
])('reads creds %s', (_, text) => {
  const parsed = parseCreds(text);
  expect([parsed.jwt, parsed.seed, parsed.key.publicKey]).toEqual([jwt, user.seed, user.publicKey]);
  expect(parsed.claims.name).toBe('u');
});

it('keeps the seed out of logs', () => {
  expect(inspect(parseCreds(creds), { depth: null }) + JSON.stringify(parseCreds(creds))).not.toContain(user.seed);
});

it('finds a bare JWT or seed, and takes neither for the other', () => {
  expect([findJwt(` ${jwt}\n`), findSeed(`\uFEFF${account.seed}\r\n`)]).toEqual([jwt, account.seed]);
  expect([findJwt(user.seed), findSeed(jwt), findSeed(user.publicKey)]).toEqual([undefined, undefined, undefined]);
});

it.each([
  ['no JWT', user.seed, /no JWT/],
  ['no seed', jwt, /no seed/],
  ["an account's seed", `${jwt}\n${account.seed}`, /give a user seed/],
  ["another user's seed", formatCreds(jwt, KeyPair.generate('user').seed), /different users/],
])('refuses creds with %s', (_, text, message) => {
  expect(() => parseCreds(text)).toThrow(message);
});

it("never writes an account's seed, or stray lines, into a creds file", () => {
  expect(() => formatCreds(jwt, account.seed)).toThrow(/user seed/);
  expect(() => formatCreds(`${jwt}\n`, user.seed)).toThrow(JwtError);
});

it('reads damaged creds rightly or throws a JwtError that holds none of them', () => {
  fc.assert(
    fc.property(fc.nat(creds.length), fc.nat(80), fc.string({ unit: 'binary', maxLength: 4 }), (at, removed, added) => {
      let parsed;
      try {
        parsed = parseCreds(creds.slice(0, at) + added + creds.slice(at + removed));
      } catch (error) {
        expect(error).toBeInstanceOf(JwtError);
        expect(inspect(error)).not.toMatch(/eyJ|[A-Z2-7]{20}/);
        return;
      }
      expect([parsed.jwt, parsed.seed]).toEqual([jwt, user.seed]);
    }),
    { seed: 1, numRuns: 500 },
  );
});
