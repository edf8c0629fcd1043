// What stays of a deleted account.
import { expect, test } from 'vitest';
import { OWN, ROOT, SHARED, type Scene, crowd, setUp } from '../../../test/plans/fixture.ts';
import { ACCOUNT, OPERATOR } from '../../api/kinds.ts';
import { KeyPair } from '../../jwt/keys.ts';
import { decode } from '../../jwt/token.ts';
import { hasTombstone, resignTombstones, signTombstone, tombstonesOf, writeTombstone } from './tombstone.ts';

const limits = { conn: -1, leaf: -1, subs: 5, disk_storage: 9 };
const revocations = { [crowd[0]]: 50 };

function tombstoneOf(t: Scene, request = {}, nats = {}) {
  const signer = t.keyring(ROOT).pair(t.status(OPERATOR, ROOT).signingKey);
  const last = { sub: t.claims(OWN).sub, iat: 100, nats: { type: 'account', limits, revocations, ...nats } };
  return signTombstone({ operator: ROOT, signer, last, object: 'tenant/own', purge: false, now: 200, ...request });
}
const store = (t: Scene, tombstone) => t.world.configMaps.set(writeTombstone(t.world, ROOT, tombstone).configMap);
const summary = (jwt) => jwt && { iat: decode(jwt).iat, limits: decode(jwt).nats.limits };
const [closed, withStreams] = [{ subs: 5 }, { subs: 5, disk_storage: 9 }];

test.each([
  ['admits nobody', {}, {}, { iat: 200, limits: closed }],
  ['is later than the last JWT, whatever the clock says', { now: 50 }, {}, { iat: 101, limits: closed }],
  ['keeps JetStream where streams are kept', { keepsStreams: true }, {}, { iat: 200, limits: withStreams }],
  [
    'follows one with JetStream, which a purge needs',
    { purge: true },
    {},
    { iat: 201, limits: closed },
    { iat: 200, limits: withStreams },
  ],
  ['stands alone if there is nothing to purge', { purge: true }, { limits: closed }, { iat: 200, limits: closed }],
])('the lock-out %s', (_, request, nats, last, forPurge) => {
  const { jwt, purgeJwt } = tombstoneOf(setUp(), request, nats);
  expect([summary(jwt), summary(purgeJwt)]).toEqual([last, forPurge]);
});

test('it keeps the revocations and the bare keys, shares nothing, and comes with a request to delete the account', () => {
  const t = setUp();
  const key = t.claims(SHARED).sub;
  const nats = {
    signing_keys: [{ kind: 'user_scope', key, template: {} }],
    exports: [{ subject: 'a', type: 'stream' }],
  };
  const { jwt, deleteRequest, account } = tombstoneOf(t, {}, nats);
  expect(decode(jwt).nats).toMatchObject({ revocations, signing_keys: [key] });
  expect([decode(jwt).nats.exports, decode(deleteRequest).nats.accounts]).toEqual([undefined, [account]]);
});

test.each([
  ['is as we wrote it', true, (t) => tombstoneOf(t)],
  ['is signed by a stranger', false, (t) => tombstoneOf(t, { signer: KeyPair.generate('operator') })],
  ['names another operator', false, (t) => ({ ...tombstoneOf(t), operator: 'other' })],
  ["holds a copy of the living account's JWT", false, (t) => ({ ...tombstoneOf(t), jwt: t.status(ACCOUNT, OWN).jwt })],
  ["holds another account's lock-out", false, (t) => ({ ...tombstoneOf(t), account: t.claims(SHARED).sub })],
  ['holds no JWT', false, (t) => ({ ...tombstoneOf(t), jwt: 'nonsense' })],
])('a ConfigMap that %s counts as a tombstone: %s', (_, counts, make) => {
  const t = setUp();
  const tombstone = make(t);
  store(t, tombstone);
  t.cluster.apply(OPERATOR, { ...ROOT, name: 'second' }, {});
  expect([hasTombstone(t.world, tombstone.account), tombstonesOf(t.world, ROOT).length]).toEqual([
    counts,
    Number(counts),
  ]);
});

test.each([
  ['the signer has changed', 1, 'spare', true],
  ['the signer is the same', 0, 'primary', true],
  ['the account has come back', 0, 'spare', false],
])('when %s, %i tombstones are signed again', (_, count, keyName, gone) => {
  const t = setUp();
  const signer = t.keyring(ROOT).pair(t.keyring(ROOT).state.keys.find(({ name }) => name === keyName).publicKey);
  store(t, tombstoneOf(t));
  if (gone) t.vanish(ACCOUNT, OWN);
  const again = resignTombstones(t.world, ROOT, signer, 300).map(({ configMap }) => decode(configMap.data.jwt));
  expect(again).toMatchObject(Array(count).fill({ iss: signer.publicKey, iat: 300, nats: { revocations } }));
});
