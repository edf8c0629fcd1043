import { inspect } from 'node:util';
import fc from 'fast-check';
import * as nkeys from 'nkeys.js';
import { describe, expect, it } from 'vitest';
import { JwtError } from './error.ts';
import { isPublicKey, KeyPair, verify } from './keys.ts';

const seeded = { seed: 1, numRuns: 100 };
const signingKinds = ['operator', 'account', 'user', 'server'] as const;
const rawSeed = fc.uint8Array({ minLength: 32, maxLength: 32 });
const mistype = (text: string, at: number) => text.slice(0, at) + (text[at] === 'B' ? 'C' : 'B') + text.slice(at + 1);

describe('KeyPair', () => {
  it('gives the public key and signature that nkeys.js gives', () => {
    fc.assert(
      fc.property(fc.constantFrom(...signingKinds), rawSeed, fc.uint8Array(), (kind, bytes, data) => {
        const ours = KeyPair.fromRawSeed(kind, bytes);
        const theirs = nkeys.fromSeed(Buffer.from(ours.seed));
        expect(ours.publicKey).toBe(theirs.getPublicKey());
        expect(ours.sign(data)).toEqual(Buffer.from(theirs.sign(data)));
      }),
      { ...seeded, numRuns: 8 },
    );
  });

  it('comes back from its seed', () => {
    fc.assert(
      fc.property(fc.constantFrom(...signingKinds, 'curve' as const), rawSeed, (kind, bytes) => {
        const key = KeyPair.fromRawSeed(kind, bytes);
        const again = KeyPair.fromSeed(` ${key.seed}\r\n`, kind);
        expect([again.kind, again.publicKey, again.seed]).toEqual([kind, key.publicKey, key.seed]);
        expect(isPublicKey(key.publicKey, kind)).toBe(true);
      }),
      { ...seeded, numRuns: 40 },
    );
  });

  it('keeps its seed when the caller wipes the raw bytes', () => {
    const bytes = Buffer.alloc(32, 7);
    const key = KeyPair.fromRawSeed('user', bytes);
    bytes.fill(0);
    expect(KeyPair.fromSeed(key.seed).publicKey).toBe(key.publicKey);
  });

  it('shows no seed when logged, spread or serialised', () => {
    const key = KeyPair.generate('user');
    expect(JSON.parse(JSON.stringify(key))).toEqual({ kind: 'user', publicKey: key.publicKey });
    expect(Object.keys({ ...key })).toEqual(['kind', 'publicKey']);
    expect(inspect(key, { showHidden: true, getters: true, depth: null })).not.toContain(key.seed);
  });

  const user = KeyPair.generate('user');
  it.each([
    ['another kind', user.seed, /a user seed; give an account seed/],
    ['a public key', user.publicKey, /public key/],
    ['a typing error', mistype(user.seed, 20), /checksum/],
    ['a cut seed', user.seed.slice(0, 50), /58 capitals/],
  ])('refuses %s without repeating it', (_, text, message) => {
    const read = () => KeyPair.fromSeed(text, 'account');
    expect(read).toThrow(JwtError);
    expect(read).toThrow(message);
    expect(read).not.toThrow(text.slice(2, 12));
  });

  it('refuses a raw seed of the wrong length', () => {
    expect(() => KeyPair.fromRawSeed('user', new Uint8Array(31))).toThrow(/32 bytes/);
  });

  it('does not sign with a curve key', () => {
    expect(() => KeyPair.generate('curve').sign('x')).toThrow(JwtError);
  });
});

describe('public keys', () => {
  const key = KeyPair.generate('account');

  it('are refused with any one character changed, and as another kind', () => {
    for (let at = 0; at < 56; at++) expect(isPublicKey(mistype(key.publicKey, at))).toBe(false);
    for (const text of ['', key.seed, `${key.publicKey}\n`]) expect(isPublicKey(text)).toBe(false);
    expect(isPublicKey(key.publicKey, 'user')).toBe(false);
  });

  it('verify only their own signature of the same data', () => {
    const signature = key.sign('data');
    expect(verify(key.publicKey, 'data', signature)).toBe(true);
    expect(verify(key.publicKey, 'other', signature)).toBe(false);
    expect(verify(key.publicKey, 'data', signature.subarray(1))).toBe(false);
    expect(verify(KeyPair.generate('account').publicKey, 'data', signature)).toBe(false);
    expect(verify('nonsense', 'data', signature)).toBe(false);
  });
});
