// When one entry stands for another, when it may go, and when a user may forget it.
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { SHARED, START, TENANT, base64, crowd, setUp, stalled } from '../../../test/plans/fixture.ts';
import { ACCOUNT } from '../../api/kinds.ts';
import {
  covers,
  isRecorded,
  joinRevocations,
  latestOf,
  packLedger,
  readLedger,
  stillNeeded,
  wildcardLeaving,
} from './ledger.ts';

const entry = { publicKey: crowd[0], upTo: 100, validUntil: 1000, issuers: ['S1', 'S2'], namespace: 'tenant' };

test.each([
  ['the same', true, {}],
  ['earlier JWTs', true, { upTo: 99 }],
  ['JWTs that end sooner', true, { validUntil: 999 }],
  ['fewer signers', true, { issuers: ['S2'] }],
  ['later JWTs', false, { upTo: 101 }],
  ['JWTs that end later', false, { validUntil: 1001 }],
  ['JWTs with no end', false, { validUntil: undefined }],
  ['one more signer', false, { issuers: ['S1', 'S3'] }],
])('an entry covers one for %s: %s', (_, expected, fields) => {
  expect(covers(entry, { ...entry, ...fields })).toBe(expected);
});

test.each([
  ['the later time', { upTo: 200 }, { upTo: 200 }],
  ['the later end', { validUntil: 2000 }, { validUntil: 2000 }],
  ['no end if one has none', { validUntil: undefined }, { validUntil: undefined }],
  [
    'the signers of both',
    { issuers: ['S3'] },
    { issuers: expect.toSatisfy((all) => all.toSorted().join() === 'S1,S2,S3') },
  ],
  ['the namespace that one knows', { namespace: undefined }, {}],
])('two entries for one key join with %s, in either order', (_, fields, expected) => {
  const other = { ...entry, ...fields };
  expect(joinRevocations(entry, other)).toEqual({ ...entry, ...expected });
  expect(joinRevocations(other, entry)).toEqual({ ...entry, ...expected });
});

test.each([
  ['its JWTs are valid', true, {}, ['S1', 'S2'], 500],
  ['they have expired, but perhaps not by a slow clock', true, {}, ['S1'], 1009],
  ['they have expired by every clock', false, {}, ['S1'], 1010],
  ['they never expire', true, { validUntil: undefined }, ['S1'], 1e12],
  ['one of their signers is still listed', true, {}, ['S2', 'S3'], 500],
  ['all their signers are dropped', false, {}, ['S3'], 500],
])('when %s, an entry is needed: %s', (_, expected, fields, live, now) => {
  expect(stillNeeded({ ...entry, ...fields }, live, now)).toBe(expected);
});

test.each([
  [2, 10],
  [1, 20],
  [0, 30],
  [-1, 30],
  [3, 0],
])('a * that leaves %i of the entries at 10, 20 and 30 is at %i', (count, time) => {
  expect(wildcardLeaving([20, 10, 30], count)).toBe(time);
});

test('lists merge to the latest time of each key', () => {
  expect(latestOf({ a: 1, b: 5 }, undefined, { a: 3, b: 2, c: 4 })).toEqual({ a: 3, b: 5, c: 4 });
});

describe('the stored form', () => {
  const read = (packed) => readLedger({ data: { 'revocations.json.gz': packed } });
  const packed = (key) => gzipSync(JSON.stringify({ issuers: [['S1']], entries: [[key, 1, 0, 0]] })).toString('base64');

  test('keeps every field of every entry', () => {
    const entries = [
      entry,
      { publicKey: '*', upTo: 5, issuers: ['A'] },
      { ...entry, publicKey: crowd[1], namespace: 'other', issuers: ['S2'] },
      { ...entry, publicKey: crowd[2], validUntil: undefined },
    ];
    const ledger = new Map(entries.map((each) => [each.publicKey, each]));
    expect(read(packLedger(ledger))).toEqual(ledger);
  });

  test('is read without namespaces, as earlier versions wrote it', () => {
    expect([...read(packed(crowd[0])).values()]).toEqual([{ publicKey: crowd[0], upTo: 1, issuers: ['S1'] }]);
  });

  test.each([
    ['is missing', undefined],
    ['is not compressed', base64('{}')],
    ['has text before a key', packed(`x${crowd[0]}`)],
    ['has text after a key', packed(`${crowd[0]}x`)],
  ])('counts as lost if it %s', (_, damaged) => {
    expect(read(damaged)).toBeUndefined();
  });
});

describe('a user may forget a revocation', () => {
  const KEY = crowd[0];
  const both = (key, upTo) => ({ jwt: { [key]: upTo }, ledger: { publicKey: key, upTo } });
  const wildcardOnly = { jwt: { '*': 100 }, status: stalled('SecretUnusable') };

  test.each([
    ['the JWT and the ledger have it', true, both(KEY, 100)],
    ['both have a * that covers it', true, { jwt: { '*': 100 }, ledger: { publicKey: '*', issuers: ['other'] } }],
    ['neither has it', false, {}],
    ['only the ledger has it', false, { ledger: {} }],
    ['only the JWT has it', false, { jwt: { [KEY]: 100 } }],
    ['the JWT has an earlier time', false, { jwt: { [KEY]: 99 }, ledger: {} }],
    ['the ledger would drop it with another signer', false, { jwt: { [KEY]: 100 }, ledger: { issuers: ['other'] } }],
    ['both have an earlier *', false, both('*', 99)],
    ["it waits in the account's status", true, { pending: {} }],
    ['an earlier one waits there', false, { pending: { upTo: 99 } }],
    ['its JWTs have expired', true, { asked: { validUntil: 500 } }],
    ['its signer is dropped', true, { asked: { issuers: ['dropped'] } }],
    ['the account has no JWT', false, { status: { jwt: undefined } }],
    ['the account has no Secret', false, { jwt: { [KEY]: 100 }, secret: 'gone' }],
    [
      'the JWT has it, and the cache has left the ledger out',
      true,
      { jwt: { [KEY]: 100 }, secret: { abridged: true } },
    ],
    ['the JWT lacks it, and the cache has left the ledger out', false, { secret: { abridged: true } }],
    ['an account that cannot write its Secret has made a *', true, wildcardOnly],
    ['an account that has lost its Secret has made a *', true, { ...wildcardOnly, secret: 'gone' }],
    ['that * is too early', false, { ...wildcardOnly, jwt: { '*': 99 } }],
    ['that * is from the spec, and could be removed', false, { ...wildcardOnly, spec: { '*': 100 } }],
    ['the ledger lacks the * of an account that is in order', false, { jwt: { '*': 100 } }],
    ['the ledger lacks a * that is in the JWT beside it', false, { ...wildcardOnly, stored: true }],
  ])('when %s: %s', (_, expected, { jwt, ledger, pending, asked, status, spec, secret, stored }) => {
    const t = setUp();
    const revocation = { publicKey: KEY, upTo: 100, issuers: [t.record(TENANT).issuer], ...asked };
    const inLedger = ledger && { ...revocation, ...ledger };
    const signed = t.resign(SHARED, { nats: { revocations: jwt } });
    t.edit(ACCOUNT, SHARED, { revocations: spec });
    t.report(ACCOUNT, SHARED, {
      jwt: signed,
      pendingRevocations: pending && [{ ...revocation, ...pending }],
      ...status,
    });
    if (inLedger)
      t.editSecret(SHARED, { 'revocations.json.gz': packLedger(new Map([[inLedger.publicKey, inLedger]])) });
    if (stored) t.editSecret(SHARED, { 'key.jwt': base64(signed) });
    if (secret === 'gone') t.world.secrets.delete(SHARED);
    else t.editSecret(SHARED, {}, secret);
    expect(isRecorded(t.world, t.world.account(SHARED), revocation, START)).toBe(expected);
  });
});

test("a ledger that unpacks to more than 16 MiB counts as lost, so that a tenant's cannot take our memory", () => {
  const text = JSON.stringify({ issuers: [], entries: [] }).padEnd(2 ** 24 + 1);
  expect(
    readLedger({ data: { 'revocations.json.gz': gzipSync(text, { level: 1 }).toString('base64') } }),
  ).toBeUndefined();
});
