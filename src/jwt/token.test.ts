import { inspect } from 'node:util';
import fc from 'fast-check';
import * as natsJwt from 'nats-jwt';
import { describe, expect, it } from 'vitest';
import type { AccountBody, UnsignedClaims } from './claims.ts';
import { JwtError } from './error.ts';
import { KeyPair } from './keys.ts';
import { decode, decodeUnverified, encode, MAX_TOKEN_BYTES, signatureCount } from './token.ts';

const seeded = { seed: 1, numRuns: 200 };
const operator = KeyPair.fromRawSeed('operator', Buffer.alloc(32, 1));
const account = KeyPair.fromRawSeed('account', Buffer.alloc(32, 2));
const user = KeyPair.fromRawSeed('user', Buffer.alloc(32, 3));

const accountClaims = (body: Partial<AccountBody> = {}): UnsignedClaims<AccountBody> => ({
  sub: account.publicKey,
  iat: 1_700_000_000,
  nats: { type: 'account', ...body },
});
const base64 = (value: unknown) => Buffer.from(JSON.stringify(value)).toString('base64url');
/** Signs anything, as another tool might. */
function foreignToken(payload: object, signer: KeyPair, alg = 'ed25519-nkey') {
  const signed = `${base64({ typ: 'JWT', alg })}.${base64({ iss: signer.publicKey, iat: 1, ...payload })}`;
  return `${signed}.${signer.sign(signed).toString('base64url')}`;
}
const foreignUser = (body: object, signer = account) =>
  foreignToken({ sub: user.publicKey, nats: { type: 'user', version: 2, ...body } }, signer);
function thrownBy(action: () => unknown) {
  try {
    action();
  } catch (error) {
    return error;
  }
}

describe('encode', () => {
  it('round-trips any text and numbers', () => {
    const text = fc.string({ unit: 'binary' });
    fc.assert(
      fc.property(text, fc.array(text), fc.maxSafeInteger(), fc.integer({ min: 1 }), (name, tags, conn, iat) => {
        const claims = { ...accountClaims({ tags, limits: { conn }, mappings: { [name]: [] } }), name, iat };
        expect(decode(encode(claims, operator), 'account')).toEqual({
          ...claims,
          iss: operator.publicKey,
          jti: expect.stringMatching(/^[A-Z2-7]{52}$/),
          nats: { ...claims.nats, version: 2 },
        });
      }),
      seeded,
    );
  });

  it('writes é日本 as UTF-8', () => {
    const token = encode(accountClaims({ description: 'é日本' }), operator);
    expect(Buffer.from(token.split('.')[1]!, 'base64url').toString()).toContain('"é日本"');
    expect(decode(token, 'account').nats.description).toBe('é日本');
  });

  it('is read by nats-jwt, and reads it', async () => {
    const token = encode(accountClaims({ exports: [{ subject: 'a.>', type: 'stream' }] }), operator);
    expect(natsJwt.decode(token)).toEqual(decode(token));
    const theirs = await natsJwt.encodeUser('u', user.publicKey, account.seed, { pub: { allow: ['a'], deny: [] } });
    expect(decode(theirs, 'user')).toMatchObject({ iss: account.publicKey, nats: { pub: { allow: ['a'] } } });
  });

  it('gives equal claims equal bytes, and different bodies different ids', () => {
    const token = encode(accountClaims({ limits: { conn: 1, leaf: 2 } }), operator);
    expect(encode(accountClaims({ limits: { leaf: 2, conn: 1, subs: undefined } }), operator)).toBe(token);
    expect(encode(decode(token), operator)).toBe(token);
    expect(decode(encode(accountClaims({ limits: { conn: 1, leaf: 3 } }), operator)).jti).not.toBe(decode(token).jti);
  });

  it('counts signatures', () => {
    const before = signatureCount();
    decode(encode(accountClaims(), operator));
    expect(signatureCount()).toBe(before + 1);
  });

  it.each([
    ['a wrong issuer', accountClaims(), user, /signed by an operator or account key/],
    ['a wrong subject', { ...accountClaims(), sub: account.seed }, operator, /an account public key/],
    ['no iat', { ...accountClaims(), iat: undefined as never }, operator, /iat/],
    ['an iat of 0', { ...accountClaims(), iat: 0 }, operator, /iat/],
    ['a fraction', accountClaims({ limits: { conn: 1.5 } }), operator, /nats\.limits\.conn/],
    ['NaN', accountClaims({ limits: { conn: NaN } }), operator, /nats\.limits\.conn/],
    ['a number over 64 bits', accountClaims({ limits: { data: 2 ** 63 } }), operator, /64 bits/],
    ['too much', accountClaims({ description: 'x'.repeat(MAX_TOKEN_BYTES) }), operator, /put less/],
  ])('refuses %s', (_, claims, signer, message) => {
    expect(() => encode(claims, signer)).toThrow(message);
  });
});

describe('decode', () => {
  const token = encode(accountClaims({ description: 'original' }), operator);

  it('reads null lists, src as one string, and fields it does not know', () => {
    const { nats } = decode(foreignUser({ pub: { allow: null }, src: '10.0.0.0/8, FE80::/10,', future: 1 }));
    expect(nats).toEqual({ type: 'user', version: 2, pub: {}, src: ['10.0.0.0/8', 'fe80::/10'], future: 1 });
    const scope = { kind: 'user_scope', key: account.publicKey, template: { src: '10.0.0.0/8' } };
    const scoped = foreignToken(accountClaims({ version: 2, signing_keys: [scope as never] }), operator);
    expect(decode(scoped, 'account').nats.signing_keys).toMatchObject([{ template: { src: ['10.0.0.0/8'] } }]);
  });

  it.each([
    ['version 1', foreignToken({ type: 'user', nats: {} }, account, 'ed25519'), /version 1.*nsc upgrade-jwt/],
    ['version 3', foreignUser({ version: 3 }), /version 2/],
    ['another algorithm', foreignToken({}, account, 'RS256'), /not a NATS JWT/],
    ['a wrong issuer', foreignUser({}, user), /signed by an account key/],
    ['a wrong shape', foreignUser({ pub: { allow: 'a' } }), /nats\.pub\.allow/],
    ['another type', token, /an account JWT; give a user JWT/],
    ['a seed', user.seed, /not a JWT/],
  ])('refuses %s', (_, text, message) => {
    expect(() => decode(text, 'user')).toThrow(message);
  });

  it('refuses a swapped payload, which decodeUnverified reads', () => {
    const [header, , signature] = token.split('.');
    const forged = `${header}.${base64({ ...decode(token), name: 'forged' })}.${signature}`;
    expect(() => decode(forged)).toThrow(/signature/);
    expect(decodeUnverified(forged).name).toBe('forged');
  });

  it('refuses every edit with a JwtError that holds none of the token', () => {
    fc.assert(
      fc.property(fc.nat(token.length - 1), fc.nat(3), fc.string({ maxLength: 3 }), (at, removed, inserted) => {
        const edited = token.slice(0, at) + inserted + token.slice(at + removed);
        fc.pre(edited !== token);
        const error = thrownBy(() => decode(edited));
        expect(error).toBeInstanceOf(JwtError);
        expect(inspect(error)).not.toMatch(/eyJ|original|[A-Z2-7]{20}/);
      }),
      { ...seeded, numRuns: 1000 },
    );
  });

  it('throws only JwtError, without the input, whatever a signed body holds', () => {
    const field = fc.constantFrom('type', 'signing_keys', 'exports', 'imports', 'limits', 'revocations', 'src');
    const value = fc.oneof(fc.jsonValue(), fc.constantFrom(user.seed, [user.seed], { [user.seed]: user.seed }));
    fc.assert(
      fc.property(fc.dictionary(field, value, { minKeys: 1, maxKeys: 2 }), (body) => {
        const error = thrownBy(() => decode(foreignToken(accountClaims({ version: 2, ...body }), operator)));
        fc.pre(error !== undefined);
        expect(error).toBeInstanceOf(JwtError);
        expect(inspect(error)).not.toContain(user.seed.slice(0, 12));
      }),
      seeded,
    );
  });

  it('refuses nesting too deep to walk', () => {
    const nested = Buffer.from(`{"nats":${'['.repeat(200_000)}${']'.repeat(200_000)}}`).toString('base64url');
    expect(() => decode(`${token.split('.')[0]}.${nested}.AA`)).toThrow(JwtError);
  });
});
