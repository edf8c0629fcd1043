import { describe, expect, test } from 'vitest';
import { formatTime } from '../../api/units.ts';
import { identityTags } from '../../issuance/revocation/record.ts';
import { KeyPair } from '../../jwt/keys.ts';
import { encode } from '../../jwt/token.ts';
import { rowsOf } from './rows.ts';
import { tableOf } from './run.ts';

/** When the current JWT was issued, a day after the user was made. */
const IAT = 1.8e9;
const ALICE = { namespace: 'shop', name: 'alice' };
const signer = KeyPair.generate('account');
const [account, otherAccount] = [signer.publicKey, KeyPair.generate('account').publicKey];
const [key, oldKey] = ['user', 'user'].map((kind) => KeyPair.generate(kind).publicKey);

const jwt = (claims = {}) => encode({ sub: key, iat: IAT, nats: { type: 'user' }, ...claims }, signer);
const pending = (publicKey) => ({ pendingRevocations: [{ account, publicKey, upTo: IAT - 1, due: IAT + 120 }] });
const renewing = { credential: { exp: IAT + 900 }, renewAt: formatTime(IAT + 600) };
const startedAt = (seconds) => ({ start: formatTime(IAT + seconds) });

const retiring = { retiringKeys: [{ publicKey: otherAccount, since: IAT, dropAt: IAT + 60 }] };

function rowFor(fields, { credential = {}, retiringKeys = [], createdAt = IAT - 86_400, ...status } = {}) {
  const user = {
    metadata: { ...ALICE, creationTimestamp: formatTime(createdAt) },
    status: { publicKey: key, credential: { account, issuer: account, iat: IAT, ...credential }, ...status },
  };
  const listed = { cid: 1, server: 'n1', account, authorized_user: key, issuer_key: account, ...startedAt(10) };
  const app = { metadata: { namespace: 'nats', name: 'app' }, status: { publicKey: account, retiringKeys } };
  return rowsOf([{ ...listed, tags: identityTags(ALICE), ...fields }], [user], [app])[0];
}

describe("a connection's JWT", () => {
  test.each([
    ['the recorded one', { jwt: jwt() }, pending(key), 'current', null],
    ['one that is later than the record', { jwt: jwt({ sub: oldKey, iat: IAT + 1 }) }, {}, 'current', null],
    ['an edited one', { jwt: jwt({ iat: IAT - 5 }) }, pending(key), 'replaced', IAT + 120],
    ['a renewed one', { jwt: jwt({ iat: IAT - 600, exp: IAT + 300 }) }, renewing, 'replaced', IAT + 300],
    ['one of a rotated key', { jwt: jwt({ sub: oldKey, iat: IAT - 5 }) }, pending(oldKey), 'replaced', IAT + 120],
    ['one of a withdrawn user', { jwt: jwt() }, { credential: { revoked: 'withdrawn' } }, 'revoked', null],
    ['hidden, and the only one', {}, {}, 'current', null],
    ['hidden, and in use before the current one was made', startedAt(-1), pending(key), 'replaced', IAT + 120],
    ['hidden, with another key', { authorized_user: oldKey }, pending(oldKey), 'replaced', IAT + 120],
    ['hidden, with the new key', {}, pending(oldKey), 'current', null],
    ['hidden, with another signer', { issuer_key: otherAccount }, {}, 'replaced', null],
    ['one whose signer is about to be dropped', { issuer_key: otherAccount }, retiring, 'replaced', IAT + 60],
    ['hidden, while an edited one still works', {}, pending(key), 'unknown', null],
    ['hidden, under a user name, while another key works', { authorized_user: 'x' }, pending(oldKey), 'unknown', null],
    ['hidden, while a renewed one still worked', startedAt(299), renewing, 'unknown', null],
    ['hidden, after the renewed one has expired', startedAt(301), renewing, 'current', null],
    ['hidden, before the first renewal', {}, { ...renewing, createdAt: IAT - 1 }, 'current', null],
  ])('%s', (_, connection, status, state, end) => {
    expect(rowFor(connection, status)).toMatchObject({
      user: 'shop/alice',
      jwt: state,
      jwtEndsAt: end && formatTime(end),
    });
  });
});

test.each([
  ['no tags and its key', { tags: undefined }, 'shop/alice'],
  ['no tags and another key', { tags: undefined, authorized_user: oldKey }, null],
  ['its tags in another account', { account: otherAccount }, null],
])('a connection with %s belongs to %s', (_, connection, user) => {
  expect(rowFor(connection).user).toBe(user);
});

test("the table keeps a client's text as text, and its columns in line", () => {
  const traffic = { in_msgs: 3, in_bytes: 1536, subscriptions: 2 };
  const rows = [
    rowFor({ name: 'a\u001b[2J\nb', ip: '::1', port: 5, lang: 'go', version: '1.53.1', ...traffic }),
    rowFor({ name: 'x'.repeat(500), jwt: jwt({ iat: IAT - 5 }) }, pending(key)),
    rowFor({ tags: undefined, authorized_user: 'bob@example.com', type: 'mqtt' }),
    rowFor({ tags: undefined, authorized_user: '[REDACTED]' }),
  ];
  const lines = tableOf(rows, IAT + 30);
  expect(lines.map((line) => line.split(/ {2,}/))).toEqual([
    ['USER', 'CLIENT', 'ADDRESS', 'LIBRARY', 'SERVER', 'AGE', 'SUBS', 'SENT', 'RECEIVED', 'JWT'],
    ['shop/alice', 'a\\u001b[2J\\nb', '[::1]:5', 'go 1.53.1', 'n1', '20s', '2', '3/1.5Ki', '0/0B', 'current'],
    ['shop/alice', `${'x'.repeat(39)}…`, '-', '-', 'n1', '20s', '0', '0/0B', '0/0B', 'replaced, ends in 90s'],
    ['(bob@example.com in nats/app)', '-', '-', 'mqtt', 'n1', '20s', '0', '0/0B', '0/0B', '-'],
    ['(a token login in nats/app)', '-', '-', '-', 'n1', '20s', '0', '0/0B', '0/0B', '-'],
  ]);
  expect(new Set(lines.map((line) => line.search(/SERVER|n1/))).size).toBe(1);
  expect(JSON.stringify(rows)).not.toContain('eyJ');
});
