// What happens as a revocation list fills. The servers' max_payload makes the list short: about 140 entries.
import { describe, expect, test } from 'vitest';
import {
  NEIGHBOUR,
  ROOT,
  SHARED,
  START,
  TENANT,
  base64,
  crowd,
  ledgerOf,
  nothing,
  setUp,
  shared,
  user,
} from '../../../test/plans/fixture.ts';
import { ACCOUNT, OPERATOR, USER } from '../../api/kinds.ts';
import { findCondition } from '../../api/status.ts';
import { KeyPair } from '../../jwt/keys.ts';
import { PlanBuilder } from '../plan.ts';
import { observeAccount } from '../views/observed-account.ts';
import { capacityOf } from './capacity.ts';
import { harmlessWildcard, listPressure, makesRoom, rotationHelps } from './making-room.ts';

const MAX_PAYLOAD = 16 * 1024;
const NEWCOMER = { namespace: 'neighbour', name: 'newcomer' };

function withShortList(spec: object = shared, prepare = (_t: ReturnType<typeof setUp>) => {}) {
  const t = setUp({ ...shared, operatorRef: { name: 'absent' } });
  prepare(t);
  t.cluster.apply(ACCOUNT, SHARED, spec);
  t.pass();
  const trustedKeys = [t.world.operator(ROOT).status.signingKey];
  const server = { name: 'nats', version: '2.15.3', operatorJwtId: '', trustedKeys, maxPayload: MAX_PAYLOAD };
  t.report(OPERATOR, ROOT, { accountServer: { connected: true, servers: [server] } });
  /** Each step ends with the server having the account's JWT. */
  const pass = (...steps: number[]) => {
    for (const seconds of steps) {
      t.pass(seconds);
      t.report(ACCOUNT, SHARED, {
        delivery: { jwtId: t.claims(SHARED).jti, servers: 1, confirmed: 1, summary: '1/1' },
      });
      t.pass(0);
      expect(t.world.account(SHARED).status.jwt.length).toBeLessThan(MAX_PAYLOAD);
    }
  };
  const status = () => t.world.account(SHARED).status;
  const fill = (count: number, fields: object = {}, issuer = status().signingKey) =>
    t.editSecret(SHARED, { 'revocations.json.gz': ledgerOf(count, issuer, { upTo: t.now(), ...fields }) });
  pass(5);
  return { ...t, pass, status, fill, entries: () => Object.keys(t.claims(SHARED).nats.revocations ?? {}) };
}

const withAdoptedKey = () =>
  withShortList({ ...shared, keys: { signing: [{ name: 'given', secretRef: { name: 'given' } }] } }, ({ world }) => {
    const metadata = { ...SHARED, name: 'given', uid: 'given', resourceVersion: '1' };
    world.secrets.set({ metadata, type: 'Opaque', data: { 'seed.nk': base64(KeyPair.generate('account').seed) } });
  });

describe('as the list fills', () => {
  test.each([
    { entries: 40, warns: false, rotates: false },
    { entries: 80, warns: true, rotates: false },
    { entries: 110, warns: true, rotates: true },
  ])('with $entries entries: warns $warns, rotates $rotates', ({ entries, warns, rotates }) => {
    const t = withShortList();
    const before = t.status().signingKey;
    t.fill(entries);
    t.pass(5, 5, 200, 200);
    expect(t.cluster.events.some(({ reason }) => reason === 'NearSizeLimit')).toBe(warns);
    expect(t.status().signingKey !== before).toBe(rotates);
    expect(t.entries()).toHaveLength(rotates ? 0 : entries);
    expect(t.claims(SHARED).nats.signing_keys).toHaveLength(1);
    expect(t.admits(t.record(NEIGHBOUR))).toBe(true);
  });

  test('a rotation leaves the old JWT its grace period, and happens once', () => {
    const t = withShortList();
    const before = t.record(NEIGHBOUR);
    t.fill(110);
    t.pass(5, 5, 100);
    expect([before, t.record(NEIGHBOUR)].map(t.admits)).toEqual([true, true]);
    t.pass(30);
    const { writes } = t.cluster;
    t.pass(3600, 86_400);
    expect([t.admits(before), t.cluster.writes]).toEqual([false, writes]);
  });

  test('entries that no rotation drops give way to a * that refuses nobody', () => {
    const t = withShortList();
    t.fill(110, {}, t.status().publicKey);
    for (const seconds of [5, 5, 5, 200, 200]) {
      const before = t.record(NEIGHBOUR);
      t.pass(seconds);
      if (seconds < 120) expect(t.admits(before)).toBe(true);
    }
    expect(t.entries()).toEqual(['*']);
    expect(t.cluster.events.map(({ reason }) => reason)).not.toContain('AllUsersRevoked');
  });

  test.each([
    ['rotateWhenFull is off', () => withShortList({ ...shared, keys: { rotateWhenFull: false } })],
    ['its key is adopted', withAdoptedKey],
  ])('where %s, new users wait and revocations do not', (_, make) => {
    const t = make();
    const [key, doomed, kept] = [t.status().signingKey, t.record(TENANT), t.record(NEIGHBOUR)];
    t.fill(130);
    t.pass(5);
    t.cluster.apply(USER, NEWCOMER, user);
    t.cluster.delete(USER, TENANT);
    t.pass(5, 200);
    expect(t.reason(USER, NEWCOMER)).toBe('IssuingPaused');
    expect(findCondition(t.status(), 'NearSizeLimit').message).toContain('Rotate the signing key');
    expect([t.status().signingKey, t.admits(doomed), t.admits(kept)]).toEqual([key, false, true]);

    t.cluster.apply(ACCOUNT, SHARED, { ...shared, keys: { signing: [{ name: 'next' }] } });
    t.pass(5, 5, 200, 5);
    expect(t.reason(USER, NEWCOMER)).toBe('Issued');
  });

  test.each([
    ['is in order', () => {}],
    ['is suspended', (t) => t.cluster.apply(ACCOUNT, SHARED, { ...shared, suspend: true })],
    ['has an immutable Secret', (t) => t.editSecret(SHARED, {}, { immutable: true })],
  ])('a burst that overflows the list of an account that %s is revoked at once', (_, damage) => {
    const t = withShortList();
    const names = Array.from({ length: 200 }, (_, index) => ({ namespace: 'tenant', name: `burst-${index}` }));
    for (const name of names) t.cluster.apply(USER, name, user);
    t.pass(5);
    const doomed = names.map(t.record);
    damage(t);
    for (const name of names) t.cluster.delete(USER, name);
    t.pass(5);
    expect(doomed.filter(t.admits)).toEqual([]);
    expect(names.filter((name) => t.world.user(name))).toEqual([]);
    t.pass(5);
    expect(t.admits(t.record(NEIGHBOUR))).toBe(true);
    expect(t.cluster.events.map(({ reason }) => reason)).toContain('RevocationListFull');
    // The list is empty again, and the namespace that filled it is still paused.
    t.cluster.apply(USER, names[0], user);
    t.cluster.apply(USER, NEWCOMER, user);
    t.pass(1800);
    expect([names[0], NEWCOMER].map((name) => t.reason(USER, name))).toEqual(['IssuingPaused', 'Issued']);
    t.pass(1900);
    expect(t.reason(USER, names[0])).toBe('Issued');
  });

  test.each([
    { what: 'fills it quickly', age: 0, namespace: 'tenant', entries: 80, paused: ['tenant'] },
    { what: 'has filled it over months', age: 1e7, namespace: 'tenant', entries: 110, paused: [] },
    { what: 'has most entries of a short list', age: 0, namespace: 'tenant', entries: 50, paused: [] },
    { what: 'is not known', age: 0, namespace: undefined, entries: 80, paused: [] },
  ])('a namespace that $what: paused are $paused', ({ age, namespace, entries, paused }) => {
    const t = withShortList();
    t.pass(age);
    t.fill(entries, { namespace });
    t.pass(5);
    expect((t.status().pausedNamespaces ?? []).map((entry) => entry.namespace)).toEqual(paused);
  });

  test('a paused namespace can edit its users, and a rotation ends the old key while the new one waits', () => {
    const t = withShortList();
    const { publicKey } = t.record(TENANT);
    t.fill(80, { namespace: 'tenant' });
    t.cluster.apply(USER, TENANT, { ...user, tags: ['edited'] });
    t.pass(5);
    expect(t.reason(USER, TENANT)).toBe('Issued');
    t.cluster.apply(USER, { ...TENANT, annotations: { 'nats.deinstapel.de/rotate': '1' } }, user);
    t.pass(5);
    expect([t.reason(USER, TENANT), t.record(TENANT).publicKey]).toEqual(['IssuingPaused', publicKey]);
    expect(t.admits(t.record(TENANT))).toBe(true);
    t.pass(121);
    expect(t.admits(t.record(TENANT))).toBe(false);
    t.pass(3600);
    expect([t.record(TENANT).publicKey === publicKey, t.admits(t.record(TENANT))]).toEqual([false, true]);
  });

  test('claims that the servers could not be sent are refused, so that revocations still reach them', () => {
    const t = withShortList();
    const doomed = t.record(TENANT);
    const exports = Array.from({ length: 100 }, (_, index) => ({
      subject: `${'x'.repeat(150)}.${index}`,
      type: 'stream',
    }));
    t.cluster.apply(ACCOUNT, SHARED, { ...shared, exports });
    t.cluster.delete(USER, TENANT);
    t.pass(5);
    expect([t.reason(ACCOUNT, SHARED), t.admits(doomed)]).toEqual(['TooLarge', false]);
  });
});

test('the longest list is stored in one Secret', () => {
  const t = setUp({ ...shared, keys: { rotateWhenFull: false } });
  t.editSecret(SHARED, { 'revocations.json.gz': ledgerOf(6950, t.record(TENANT).issuer, { namespace: 'tenant' }) });
  t.pass();
  const stored = Object.values(t.world.secrets.get(SHARED).data).map((value) => Buffer.from(value, 'base64').length);
  expect(stored.reduce((sum, bytes) => sum + bytes)).toSatisfy((bytes) => bytes > 900_000 && bytes < 2 ** 20);
});

describe('rotateEvery', () => {
  const scopes = [{ name: 'worker', ruleRef: { name: 'default-user' } }];
  const listed = (t) => t.claims(SHARED).nats.signing_keys.map((entry) => entry.key ?? entry);

  test("replaces the signing keys, a scope's too, at that age and not before", () => {
    const t = withShortList({ ...shared, scopes, keys: { rotateEvery: '90d' } });
    const before = listed(t);
    t.pass(89 * 86_400);
    expect(listed(t)).toEqual(before);
    expect(t.cluster.planOf(ACCOUNT, SHARED).wakeAt - t.now()).toBeCloseTo(86_400, -2);
    t.pass(86_400, 5, 200);
    expect(listed(t).map((key) => before.includes(key))).toEqual([false, false]);
    expect(t.admits(t.record(NEIGHBOUR))).toBe(true);
  });

  test('that is shorter than the grace period piles up no keys', () => {
    const t = withShortList({ ...shared, keys: { rotateEvery: '10s' } });
    const seen = new Set();
    for (let step = 0; step < 20; step++) {
      t.pass(20);
      expect(listed(t).length).toBeLessThanOrEqual(2);
      seen.add(t.status().signingKey);
    }
    expect(seen.size).toBeGreaterThan(2);
  });

  test('leaves an adopted key alone', () => {
    const t = withAdoptedKey();
    const [before, { spec }] = [listed(t), t.world.account(SHARED)];
    t.cluster.apply(ACCOUNT, SHARED, { ...spec, keys: { ...spec.keys, rotateEvery: '10s' } });
    t.pass(200, 200);
    expect(listed(t)).toEqual(before);
  });

  test('is at least 10s', () => {
    const t = setUp({ ...shared, keys: { rotateEvery: '9s' } });
    expect(t.plan(ACCOUNT, SHARED).verdict.message).toContain('spec.keys.rotateEvery: must be at least 10s');
  });
});

describe('with a capacity of 100', () => {
  const key = (publicKey, fields = {}) => ({ publicKey, slot: 'signing', addedAt: 1000, ...fields });
  const adopted = { state: { keys: [key('own'), key('given', { adopted: true })] } };
  const old = { upTo: 998, issuers: ['A'] };

  /** Account A, whose one signing key was made at 1000, with `count` such entries in a list of `size`. */
  function situation({
    entry = {},
    count = 10,
    size = 70,
    spec = {},
    state: fields = {},
    fault = undefined,
    seeds = true,
  }) {
    const state = { keys: [key('own')], signers: { signing: 'own' }, ...fields };
    const body = { signing_keys: state.keys.map(({ publicKey }) => publicKey) };
    const keyring = { pair: (publicKey) => seeds || publicKey === 'own' };
    const observed = { account: { spec }, fault, keyring, last: { claims: { sub: 'A', nats: body } } };
    const entries = Array.from({ length: size }, (_, index) =>
      index < count ? { publicKey: `U${index}`, upTo: 2000, issuers: ['own'], ...entry } : { publicKey: '*' },
    );
    return { observed, state, body, ledger: new Map(entries.entries()) };
  }

  test.each([
    ['it would free a tenth', true, true, {}],
    ['it would free less', false, true, { count: 9 }],
    ['a * frees the entries without it', false, true, { entry: old }],
    ['they are just too late for a *', true, true, { entry: { ...old, upTo: 999 } }],
    [
      'they are later than the oldest key, though not than every key',
      true,
      true,
      { state: { keys: [key('own'), key('new', { addedAt: 3000 })] } },
    ],
    [
      "only a login's key is older",
      false,
      true,
      { entry: old, state: { keys: [key('own'), key('l', { slot: 'login:x', addedAt: 1 })] } },
    ],
    ['the identity still signs', true, true, { entry: old, state: { keys: [] } }],
    ['rotateWhenFull is off', false, false, { spec: { keys: { rotateWhenFull: false } } }],
    ['the Secret cannot be written', false, false, { fault: {} }],
    ['a key is adopted, and the entries are of our own', true, true, adopted],
    ['the entries are of the adopted key too', false, false, { ...adopted, entry: { issuers: ['own', 'given'] } }],
    ['they are of an adopted identity', false, false, { entry: old, state: { identityAdopted: true } }],
    [
      'they are of the identity, and a key is held elsewhere',
      false,
      false,
      { entry: old, spec: { signing_keys: ['x'] } },
    ],
    [
      "they are of the identity, and a scope's key is held elsewhere",
      false,
      false,
      { entry: old, spec: { scopes: [{}, { publicKey: 'x' }] } },
    ],
  ])('when %s, a rotation helps: %s; room comes by itself: %s', (_, helps, automatic, given) => {
    const { observed, state, ledger } = situation(given);
    expect([rotationHelps, makesRoom].map((decide) => decide(observed, state, ledger, 100))).toEqual([
      helps,
      automatic,
    ]);
  });

  const moved = (iat, earlierIssuers = ['A']) => ({ spec: {}, status: { credential: { iat, earlierIssuers } } });

  test.each([
    ['it frees a tenth of a list that is 70% full', true, {}],
    ['the list is less full', false, { size: 69 }],
    ['it frees less', false, { count: 9 }],
    ['the entries are too late for it', false, { entry: { ...old, upTo: 999 } }],
    ['they go by themselves', false, { entry: { ...old, validUntil: 1 } }],
    ['rotateWhenFull is off', false, { spec: { keys: { rotateWhenFull: false } } }],
    ['the Secret cannot be written', false, { fault: {} }],
    ['users may have been made elsewhere', false, adopted],
    ['the identity still signs', false, { state: { signers: { signing: 'A' } } }],
    ["a key's age is a guess", false, { seeds: false, state: { keys: [key('own'), key('seedless')] } }],
    ['a user is still on the identity', false, { users: { issuer: [{}] } }],
    ['one has left it within its grace period', false, { users: { account: [moved(4881), moved(1)] }, wakeAt: 5001 }],
    ['that period is over', true, { users: { account: [moved(4880)] } }],
    ['a recent JWT is of a user that was never on it', true, { users: { account: [moved(5000, []), { status: {} }] } }],
    ['a user that left it a day ago is renewed often', true, { users: { account: [moved(90_000)] }, now: 90_000 }],
  ])(
    'when %s, a * from before the oldest key is added: %s',
    (_, added, { users = {}, now = 5000, wakeAt, ...given }) => {
      const { observed, state, body, ledger } = situation({ entry: old, ...given });
      const world = { revokeAfter: 120, usersBy: (index) => users[index] ?? [] };
      const builder = new PlanBuilder(observed.account, now);
      const upTo = harmlessWildcard(
        world,
        builder,
        observed,
        { publicKey: 'A', state, body },
        { ledger, capacity: 100 },
      );
      expect([upTo, builder.wakeAt]).toEqual([added ? 998 : undefined, wakeAt]);
    },
  );
});

describe('the pressure on a list', () => {
  /** `stored` is a share of the capacity, and `waiting` a number of entries. */
  function pressure(stored, waiting, change = nothing) {
    const t = setUp();
    const { account, issuer } = t.record(TENANT);
    t.connect({ maxPayload: MAX_PAYLOAD });
    const observe = () => observeAccount(t.world, t.world.account(SHARED));
    const { capacity } = capacityOf(observe(), {
      name: 'shared',
      body: t.claims(SHARED).nats,
      state: t.keyring(SHARED).state,
    });
    const count = Math.ceil(stored * capacity);
    t.editSecret(SHARED, { 'revocations.json.gz': ledgerOf(count, issuer, { upTo: START }) });
    // The first is stored already, and takes no more room.
    const keys = crowd.slice(Math.max(count - 1, 0), count + waiting);
    t.world.revocations.set(
      account,
      new Map(keys.map((publicKey) => [publicKey, { publicKey, upTo: START, issuers: [issuer] }])),
    );
    change(t);
    return listPressure(t.world, observe());
  }

  test.each([
    ['is empty', 0, 0, { rotate: false, full: false }],
    ['is 68% full', 0.68, 0, { rotate: false, full: false }],
    ['is 70% full', 0.7, 0, { rotate: true, full: false }],
    ['is just full', 1, 0, { rotate: true, full: false }],
    ['has no room for what waits', 1, 1, { rotate: true, full: true }],
    ['has lost its state', 1, 1, { rotate: false, full: false }, (t) => t.editSecret(SHARED, { 'state.json': '' })],
    [
      'has lost its ledger',
      1,
      1,
      { rotate: false, full: false },
      (t) => t.editSecret(SHARED, { 'revocations.json.gz': '' }),
    ],
  ])('that %s', (_, stored, waiting, expected, change) => {
    expect(pressure(stored, waiting, change)).toEqual(expected);
  });
});
