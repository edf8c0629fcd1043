// Sequences that are slow or hard to arrange on real servers, played against the plans with a clock that we move.
import { describe, expect, test } from 'vitest';
import {
  NEIGHBOUR,
  OWN,
  ROOT,
  SHARED,
  TENANT,
  account,
  base64,
  crowd,
  ledgerOf,
  rotated,
  setUp,
  shared,
  user,
} from '../../test/plans/fixture.ts';
import { ACCOUNT, OPERATOR, USER } from '../api/kinds.ts';
import { KeyPair } from '../jwt/keys.ts';
import { encode } from '../jwt/token.ts';
import { validateAccount } from '../jwt/validate-account.ts';
import { planAccount } from './account/plan.ts';
import { isLockedOut } from './views/signed-account.ts';
import { readKeyring } from './keys/keyring.ts';

describe('a tenant', () => {
  test.each([4e9, 9e15, 1e18, 1.8e9 + 8])(
    "gains nothing by a JWT of its own signing with iat %d in its user's Secret",
    (iat) => {
      const { cluster, world, pass, editSecret, record, admits, now } = setUp();
      const before = [record(TENANT), record(NEIGHBOUR)];
      const nats = { type: 'user', tags: ['k8s-namespace:tenant', 'k8s-name:user'] };
      const forged = encode({ sub: before[1].publicKey, iat, nats }, readKeyring(world.secrets.get(OWN)).identity);
      editSecret(TENANT, { 'key.jwt': base64(forged) });
      pass();
      expect(record(TENANT)).toEqual(before[0]);
      expect(record(TENANT).iat).toBeLessThan(now());
      cluster.delete(USER, TENANT);
      pass();
      expect(before.map(admits)).toEqual([false, true]);
    },
  );

  test('cannot put off a revocation by moving its user to an account with a long revokeAfter', () => {
    const { cluster, pass, record, admits } = setUp();
    const before = record(TENANT);
    cluster.apply(ACCOUNT, OWN, { ...account, allowedUserNamespaces: ['tenant'], revokeAfter: '10y' });
    cluster.apply(USER, TENANT, { ...user, accountRef: OWN });
    pass(5, 121);
    expect(admits(before)).toBe(false);
  });

  test('is revoked although another finalizer holds its user in place of ours', () => {
    const { cluster, world, pass, record, admits } = setUp();
    const [before, object] = [record(TENANT), world.user(TENANT)];
    world.objectsOf(USER).set({ ...object, metadata: { ...object.metadata, finalizers: ['example.com/hold'] } });
    cluster.delete(USER, TENANT);
    pass();
    expect(admits(before)).toBe(false);
  });

  const userKey = KeyPair.generate('user');
  const withUserKey = (t) => {
    const { keys, ...state } = readKeyring(t.world.secrets.get(OWN)).state;
    const key = { slot: 'signing', name: 'primary', publicKey: userKey.publicKey, addedAt: 1 };
    const edited = { ...state, keys: [...keys, key], signers: { signing: userKey.publicKey } };
    t.editSecret(OWN, {
      'state.json': base64(JSON.stringify(edited)),
      [`${userKey.publicKey}.nk`]: base64(userKey.seed),
    });
  };

  test.each([
    ['immutable', (t) => t.editSecret(OWN, {}, { immutable: true })],
    ['padded', (t) => t.editSecret(OWN, { padding: base64('x'.repeat(1_046_000)) })],
    [
      'given an endless ledger',
      (t) => t.editSecret(OWN, { 'revocations.json.gz': ledgerOf(12_000, t.claims(OWN).sub) }),
    ],
    ['given a user key to sign with', withUserKey],
  ])("is locked out, with no write to it, when its account's Secret is %s", (_, damage) => {
    const t = setUp();
    damage(t);
    const { data } = t.world.secrets.get(OWN);
    t.cluster.apply(OPERATOR, ROOT, {});
    t.pass();
    expect(isLockedOut(t.claims(OWN))).toBe(true);
    expect(validateAccount(t.claims(OWN).nats, t.claims(OWN).sub)).toEqual([]);
    expect(t.world.secrets.get(OWN).data).toEqual(data);
  });

  test('holds back no revocation of an account that imports from it', () => {
    const t = setUp();
    t.cluster.apply(ACCOUNT, OWN, {
      ...account,
      exports: [{ subject: 'a', type: 'stream', allowedAccounts: [SHARED] }],
    });
    t.cluster.apply(ACCOUNT, SHARED, { ...shared, imports: [{ accountRef: OWN, subject: 'a', type: 'stream' }] });
    t.pass();
    withUserKey(t);
    const before = t.record(NEIGHBOUR);
    t.cluster.delete(USER, NEIGHBOUR);
    t.pass();
    expect(t.admits(before)).toBe(false);
  });

  test('leaves no account behind, by Orphan or by taking the finalizer off', () => {
    const { cluster, world, pass, now } = setUp();
    const object = world.account(OWN);
    const vanished = {
      ...object,
      metadata: { ...object.metadata, deletionTimestamp: '2027-01-01T00:00:00Z', finalizers: [] },
    };
    expect(planAccount(world, vanished, now()).effects.map(({ action }) => action)).toEqual(['writeConfigMap']);
    cluster.apply(ACCOUNT, OWN, { ...account, deletionPolicy: 'Orphan' });
    cluster.delete(ACCOUNT, OWN);
    pass();
    expect(world.configMaps.list().map(({ data }) => data.account)).toEqual([object.status.publicKey]);
  });
});

describe('a revocation', () => {
  test('outlasts its account being orphaned and applied again', () => {
    const { cluster, pass, record, admits } = setUp();
    const before = record(TENANT);
    cluster.apply(ACCOUNT, SHARED, { ...shared, deletionPolicy: 'Orphan' });
    cluster.apply(USER, TENANT, { ...user, permissions: { pub: { allow: ['a'] } } });
    pass();
    cluster.delete(ACCOUNT, SHARED);
    pass();
    cluster.apply(ACCOUNT, SHARED, shared);
    pass(5, 200);
    expect([before, record(TENANT)].map(admits)).toEqual([false, true]);
  });

  test.each([shared, rotated])('outlasts an older Secret that is restored while the account is suspended', (spec) => {
    const { cluster, world, pass, record, admits } = setUp();
    const [before, { data }] = [record(TENANT), world.secrets.get(SHARED)];
    cluster.delete(USER, TENANT);
    cluster.apply(ACCOUNT, SHARED, spec);
    pass(5, 200, 200, 200);
    cluster.apply(ACCOUNT, SHARED, { ...spec, suspend: true });
    world.secrets.set({ ...world.secrets.get(SHARED), data });
    pass();
    cluster.apply(ACCOUNT, SHARED, spec);
    for (const seconds of [5, 200, 200]) {
      pass(seconds);
      expect([before, record(NEIGHBOUR)].map(admits)).toEqual([false, true]);
    }
  });
});

test('a spec.revocations too long to store is not signed, not even onto the last good claims', () => {
  const { cluster, world, pass } = setUp();
  const { jwt } = world.account(SHARED).status;
  const revocations = Object.fromEntries(crowd.slice(0, 9000).map((key) => [key, 1e9]));
  cluster.apply(ACCOUNT, SHARED, { ...shared, revocations });
  pass();
  expect(cluster.planOf(ACCOUNT, SHARED).verdict.reason).toBe('TooLarge');
  expect(world.account(SHARED).status.jwt).toBe(jwt);
});

test('an export stays private when its list of grants is deleted, until it is told otherwise', () => {
  const { cluster, pass, claims } = setUp();
  const isPrivate = (fields) => {
    cluster.apply(ACCOUNT, SHARED, { ...shared, exports: [{ subject: 'a', type: 'stream', ...fields }] });
    pass();
    return claims(SHARED).nats.exports[0].token_req === true;
  };
  expect([{}, { allowedAccounts: [OWN] }, {}, { token_req: false }].map(isPrivate)).toEqual([false, true, true, false]);
});

test('a slip in systemAccountRef leaves the account server its user', () => {
  const { cluster, world, pass, record } = setUp();
  const systemUser = { ...ROOT, name: 'root-jwt' };
  const before = record(systemUser);
  cluster.apply(OPERATOR, ROOT, { systemAccountRef: { name: 'sis' } });
  pass();
  expect(cluster.planOf(OPERATOR, ROOT).verdict.reason).toBe('SystemAccountNotReady');
  expect(record(systemUser)).toEqual(before);
  expect(world.user(systemUser).spec.accountRef.name).toBe('root-system');
});

test('a year without edits writes nothing', () => {
  const { cluster, pass } = setUp();
  const { writes } = cluster;
  pass(60, 86_400, 365 * 86_400);
  expect(cluster.writes).toBe(writes);
});
