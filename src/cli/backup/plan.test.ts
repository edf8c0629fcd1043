// The cases that test/e2e/cli-backup.test.ts does not reach.
import { expect, test } from 'vitest';
import { API_VERSION, SecretType } from '../../api/names.ts';
import { encodeSecretData } from '../../api/objects.ts';
import { readLedger } from '../../issuance/revocation/ledger.ts';
import { readKeyring } from '../../issuance/keys/keyring.ts';
import type { AccountBody } from '../../jwt/claims.ts';
import { KeyPair } from '../../jwt/keys.ts';
import { decode, encode } from '../../jwt/token.ts';
import type { Evidence } from './evidence.ts';
import { planRestore } from './plan.ts';
import { Contents, type Snapshot } from './snapshot.ts';

const NOW = 1000;
const [operator, account, user] = [KeyPair.generate('operator'), KeyPair.generate('account'), KeyPair.generate('user')];
const external = KeyPair.generate('account').publicKey;
const signed = (iat: number, body: Partial<AccountBody> = {}) => {
  const jwt = encode(
    { sub: account.publicKey, iat, nats: { type: 'account', signing_keys: [external], ...body } },
    operator,
  );
  return { jwt, claims: decode(jwt, 'account') };
};
const saved = signed(100);

const metadata = (name: string, more = {}) => ({ namespace: 'ns', name, uid: name, resourceVersion: '1', ...more });
const object = (kind: string, name: string, spec: object, status: object, more = {}) => ({
  ...{ apiVersion: API_VERSION, kind, metadata: metadata(name, more), spec, status },
});
const app = object(
  'NatsAccount',
  'app',
  { operatorRef: { name: 'root' } },
  { publicKey: account.publicKey, jwt: saved.jwt },
);
const alice = (credential = {}, more = {}) => {
  const record = { account: account.publicKey, issuer: account.publicKey, iat: 100, ...credential };
  return object(
    'NatsUser',
    'alice',
    { accountRef: { name: 'app' } },
    { publicKey: user.publicKey, credential: record },
    more,
  );
};
const secret = {
  metadata: metadata('app'),
  type: SecretType.account,
  data: encodeSecretData({ 'seed.nk': account.seed, 'key.jwt': saved.jwt, 'state.json': '{"salt":"s"}' }),
};

function plan(backup: Partial<Snapshot>, jwts = [saved], target: Partial<Snapshot> = {}, more: Partial<Evidence> = {}) {
  const contents = (part: Partial<Snapshot>) =>
    new Contents({ createdAt: '', namespaces: {}, objects: [], secrets: [], tombstones: [], ...part });
  const accounts = new Map([['ns/app', { jwts, present: true }]]);
  const tombstones = new Map([['ns/deleted', { jwts, present: true }]]);
  const evidence = { newerOperators: new Map(), accounts, tombstones, warnings: [], ...more };
  return planRestore(contents(backup), contents(target), evidence, { revive: new Set(), reviveUncertain: false }, NOW);
}

test.each([
  ['an expired JWT in an account that has not changed', alice({ exp: 500 }), [saved], ['create', undefined]],
  ['an expired JWT, whose revocation would be gone', alice({ exp: 500 }), [signed(600), saved], ['hold', false]],
  ['a revocation of all users', alice(), [signed(600, { revocations: { '*': 200 } }), saved], ['hold', false]],
  [
    'a revocation of an earlier JWT',
    alice(),
    [signed(600, { revocations: { [user.publicKey]: 99 } }), saved],
    ['create', undefined],
  ],
  ['an account that was deleted', alice(), [signed(600, { tags: ['k8s-deleted'] }), saved], ['hold', true]],
  ['an account that was locked out', alice(), [signed(600, { tags: ['k8s-locked-out'] }), saved], ['hold', true]],
])('a user with %s', (_, saved, jwts, expected) => {
  const { action, certain } = plan({ objects: [app, saved], secrets: [secret] }, jwts).objects[1]!;
  expect([action, certain]).toEqual(expected);
});

test('a user that was being deleted is revoked, not restored', () => {
  const { objects, secrets } = plan({ objects: [app, alice({}, { deletionTimestamp: 'then' })], secrets: [secret] });
  expect(objects[1]!.action).toBe('hold');
  expect(readLedger(secrets[0]!.wanted)?.get(user.publicKey)?.upTo).toBe(100);
});

test('a key from the spec that was dropped since cannot be listed again', () => {
  const newer = signed(600, { signing_keys: [] });
  const keyring = readKeyring(plan({ objects: [app], secrets: [secret] }, [newer, saved]).secrets[0]!.wanted);
  expect([keyring.jwt, keyring.state?.retired]).toEqual([newer.jwt, [external]]);
});

test("an operator's dropped key comes back without its seed", () => {
  const key = KeyPair.generate('operator');
  const state = JSON.stringify({ keys: [{ slot: 'signing', name: 'primary', publicKey: key.publicKey, addedAt: 1 }] });
  const data = encodeSecretData({ 'seed.nk': operator.seed, [`${key.publicKey}.nk`]: key.seed, 'state.json': state });
  const jwt = encode({ sub: operator.publicKey, iat: 600, nats: { type: 'operator' } }, operator);
  const backup = {
    objects: [object('NatsOperator', 'root', {}, { publicKey: operator.publicKey, jwt: 'older' })],
    secrets: [{ metadata: metadata('root'), type: SecretType.operator, data }],
  };
  const { objects, secrets } = plan(
    backup,
    [],
    {},
    { newerOperators: new Map([['ns/root', { jwt, claims: decode(jwt, 'operator') }]]) },
  );
  expect([objects[0]!.wanted.status.jwt, Object.keys(secrets[0]!.wanted.data)]).toEqual([
    jwt,
    ['seed.nk', 'state.json'],
  ]);
});

test('the record of a deleted account is restored unless the account has come back', () => {
  const lockOut = signed(200, { tags: ['k8s-deleted'] });
  const data = {
    account: account.publicKey,
    object: 'ns/app',
    operator: 'root',
    jwt: lockOut.jwt,
    deleteRequest: 'x',
    purge: 'true',
  };
  const tombstones = [{ metadata: metadata('deleted'), data }];
  expect(plan({ tombstones }, [lockOut]).tombstones[0]!.action).toBe('create');
  expect(plan({ tombstones }, [signed(300), lockOut]).tombstones[0]!.action).toBe('keep');
});

test('a label that was taken off a namespace in use is not put back', () => {
  const { namespaces } = plan({ namespaces: { ns: { team: 'a' }, gone: { team: 'b' } } }, [], {
    namespaces: { ns: {} },
    objects: [app],
  });
  expect(namespaces.map(({ action, wanted }) => [action, wanted])).toEqual([
    ['keep', {}],
    ['create', { team: 'b' }],
  ]);
});

test('status comes back without what was only true at the time', () => {
  const transient = { serverJwt: saved.jwt, unrecordedCredentials: [{}], lineage: {}, delivery: {}, streams: {} };
  const { objects } = plan({ objects: [{ ...app, status: { ...app.status, ...transient } }], secrets: [secret] });
  expect(objects[0]!.wanted.status).toEqual(app.status);
});
