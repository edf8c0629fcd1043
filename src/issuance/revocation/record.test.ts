// What a new JWT ends, and what the record must know for that. Keys are single letters here, and times small numbers.
import { describe, expect, test } from 'vitest';
import { TENANT, crowd } from '../../../test/plans/fixture.ts';
import { KeyPair } from '../../jwt/keys.ts';
import { encode } from '../../jwt/token.ts';
import {
  MOST_PENDING,
  addPending,
  dueTime,
  escapesRecord,
  identityTags,
  ownerInTags,
  recordedCredential,
  replaceCredential,
  revocationOf,
  rightsDigest,
} from './record.ts';

const old = { account: 'A', publicKey: 'U', issuer: 'S1', iat: 100, exp: 1100, claims: 'read', secret: '' };
const renewed = { ...old, iat: 200, exp: 1200 };
const DUE = 320;
const replace = (before, next, live = ['A', 'S0', 'S1', 'S2']) =>
  replaceCredential({ ...old, ...before }, { ...renewed, ...next }, live, DUE);

describe('a new JWT', () => {
  test.each([
    ['is a renewal', {}, {}],
    ['ends when the old one does', {}, { exp: old.exp }],
    ['has no end', {}, { exp: undefined }],
    ['has no end, like the old one', { exp: undefined }, { exp: undefined }],
    ['has another signer', {}, { issuer: 'S2' }],
    ['follows one that is revoked already', { revoked: 'expired' }, { claims: 'write' }],
    ['has another key than one that is revoked already', { revoked: 'named' }, { publicKey: 'V' }],
  ])('ends nothing if it %s', (_, before, next) => {
    expect(replace(before, next)).toMatchObject({ credential: { ...renewed, ...next }, revocation: undefined });
  });

  test.each([
    ['has other rights', {}, { claims: 'write' }],
    ['ends earlier', {}, { exp: old.exp - 1 }],
    ['has an end where the old one had none', { exp: undefined }, {}],
    ['has another key', {}, { publicKey: 'V' }],
    ['has the same key in another account', {}, { account: 'B' }],
  ])('ends the old ones, up to the second before its own, if it %s', (_, before, next) => {
    expect(replace(before, next)).toMatchObject({
      credential: { ...renewed, ...next },
      revocation: { account: 'A', publicKey: 'U', upTo: 199, issuers: ['S1'], due: DUE },
    });
  });

  test('ends nothing if it is the first', () => {
    expect(replaceCredential(undefined, old, ['S1'], DUE)).toEqual({ credential: old });
  });

  test.each([
    ['the signer before it', {}, { issuer: 'S2' }, undefined, ['S1']],
    ['every signer whose JWTs still work', { earlierIssuers: ['S0'] }, { issuer: 'S2' }, undefined, ['S1', 'S0']],
    ['no signer that was dropped', { earlierIssuers: ['S0'] }, { issuer: 'S2' }, ['S1', 'S2'], ['S1']],
    ['no earlier signer if there was none', {}, {}, undefined, undefined],
    ['no signer whose JWTs it ends', {}, { issuer: 'S2', claims: 'write' }, undefined, undefined],
    ['no signer whose JWTs were revoked', { revoked: 'expired' }, { issuer: 'S2' }, undefined, undefined],
  ])('remembers %s', (_, before, next, live, expected) => {
    expect(replace(before, next, live).credential.earlierIssuers).toEqual(expected);
  });

  test.each([
    ['a renewal', { shared: true }, {}, true],
    ['an edit', { shared: true }, { claims: 'write' }, true],
    ['a renewal that is the first to know', {}, { shared: true }, true],
    ['an edit that is the first to know', {}, { shared: true, claims: 'write' }, true],
    ['no new key', { shared: true }, { publicKey: 'V' }, undefined],
  ])('that its key has JWTs made elsewhere is known after %s', (_, before, next, expected) => {
    expect(replace(before, next).credential.shared).toBe(expected);
  });
});

test.each([
  ['lasts as long as its JWT', {}, 100, { validUntil: 1100, issuers: ['S1'] }],
  ['also outlasts a renewal that was never recorded', {}, 150, { validUntil: 1150 }],
  ['never ends before its JWT', {}, 50, { validUntil: 1100 }],
  ['has no end if its JWT has none', { exp: undefined }, 100, { validUntil: undefined }],
  ['names the earlier signers', { earlierIssuers: ['S0'] }, 100, { issuers: ['S1', 'S0'] }],
  ['names the scope', { scope: 'worker' }, 100, { scope: 'worker' }],
  [
    'stays for good if the key has JWTs made elsewhere',
    { shared: true },
    100,
    { validUntil: undefined, issuers: ['S1', 'A'] },
  ],
])('a revocation %s', (_, fields, upTo, expected) => {
  expect(revocationOf({ ...old, ...fields }, upTo, DUE)).toMatchObject({ upTo, due: DUE, ...expected });
});

test.each([
  ['a renewal', false, {}, {}, {}],
  ['a shorter life', false, {}, { exp: 300 }, {}],
  ['a longer life', true, {}, { exp: 1201 }, {}],
  ['a life with no end', true, {}, { exp: undefined }, {}],
  ['another scope', true, {}, { scope: 'worker' }, {}],
  ['a JWT after a revocation', true, { revoked: 'expired' }, {}, {}],
  ['other rights for a key that we made', false, {}, { claims: 'write' }, {}],
  ['other rights for spec.publicKey', true, {}, { claims: 'write' }, { publicKey: 'U' }],
  [
    'other rights for a seed from the spec',
    true,
    {},
    { claims: 'write' },
    { keys: { identitySecretRef: { name: 's' } } },
  ],
  ['a renewal for spec.publicKey', false, {}, {}, { publicKey: 'U' }],
])('if %s were lost, it would escape the old record: %s', (_, expected, before, next, spec) => {
  expect(escapesRecord({ ...old, ...before }, { ...renewed, ...next }, { spec })).toBe(expected);
});

describe("a user's pending revocations", () => {
  const entry = { account: 'A', publicKey: 'U', upTo: 100, issuers: ['S1'], due: 220 };
  const later = { ...entry, upTo: 200, issuers: ['S2'], due: DUE };
  const list = (length) => Array.from({ length }, () => entry);

  test.each([
    ['the first', 0, later],
    ['one that still has room', MOST_PENDING - 1, later],
    ['one for another key', MOST_PENDING, { ...later, publicKey: 'V' }],
    ['one for another account', MOST_PENDING, { ...later, account: 'B' }],
    ['one for another scope', MOST_PENDING, { ...later, scope: 'worker' }],
  ])('%s is added', (_, length, added) => {
    expect(addPending(list(length), added)).toEqual([...list(length), added]);
  });

  test('one too many joins the last, and is due as early as that', () => {
    const others = list(MOST_PENDING - 1).map((each) => ({ ...each, publicKey: 'T' }));
    expect(addPending([...others, entry], later)).toEqual([...others, { ...entry, upTo: 200, issuers: ['S1', 'S2'] }]);
  });

  test.each([
    ['a grace period is rounded up', 120, 221],
    ['"at once" is rounded down', 0, 100],
  ])('%s', (_, grace, due) => {
    expect(dueTime(100.5, grace)).toBe(due);
  });
});

test.each([
  ['a permission', false, { pub: { allow: ['b'] } }, {}, undefined],
  ['a tag', false, { tags: ['a', 'c'] }, {}, undefined],
  ['the audience', false, {}, { aud: 'x' }, undefined],
  ['the start', false, {}, { nbf: 5 }, undefined],
  ['the scope', false, {}, {}, 'worker'],
  ['the order of tags', true, { tags: ['b', 'a'] }, {}, undefined],
  ['our own tags', true, { tags: ['a', 'b', 'k8s-name:user'] }, {}, undefined],
  ['issuer_account', true, { issuer_account: 'A' }, {}, undefined],
])('JWTs that differ in %s have the same rights: %s', (_, expected, fields, envelope, scope) => {
  const body = { type: 'user', pub: { allow: ['a'] }, tags: ['a', 'b'] };
  expect(rightsDigest({ ...body, ...fields }, envelope, scope) === rightsDigest(body, {}, undefined)).toBe(expected);
});

test.each([
  ['both of our tags', ['team:a', ...identityTags(TENANT)], TENANT],
  ['only a namespace', ['k8s-namespace:tenant'], undefined],
  ['only a name', ['k8s-name:user'], undefined],
  ['no tags', undefined, undefined],
])('the owner of a JWT with %s', (_, tags, owner) => {
  expect(ownerInTags(tags)).toEqual(owner);
});

describe("the Go operator's status, which has only the JWT,", () => {
  const signer = KeyPair.generate('account');
  const jwt = encode({ sub: crowd[0], iat: 100, nats: { type: 'user' } }, signer);

  test('serves as a record', () => {
    const expected = { publicKey: crowd[0], account: signer.publicKey, issuer: signer.publicKey, iat: 100 };
    expect(recordedCredential({ publicKey: crowd[0], jwt })).toMatchObject(expected);
  });

  test.each([
    ['is for another key', { publicKey: crowd[1], jwt }],
    ['is unreadable', { publicKey: crowd[0], jwt: 'nonsense' }],
    ['is missing', {}],
  ])('is no record if that %s', (_, status) => {
    expect(recordedCredential(status)).toBeUndefined();
  });
});
