// What a ceiling that shrinks does to the JWTs that were issued before.
import { describe, expect, test } from 'vitest';
import {
  GRACE,
  OWN,
  ROOT,
  SHARED,
  SYSTEM,
  SYSTEM_USER,
  TENANT,
  effectsOf,
  rotated,
  setUp,
  shared,
  user,
} from '../../../test/plans/fixture.ts';
import { ACCOUNT, USER } from '../../api/kinds.ts';
import { Verdict } from '../verdict.ts';

const upTo = (...allow: string[]) => ({ permissions: { pub: { allow } } });
const wide = { ...shared, ceilings: [upTo('a', 'b')] };
const shrink = (t, ceiling: object = upTo('a')) => t.edit(ACCOUNT, SHARED, { ceilings: [ceiling] });

const STATES = {
  'is valid': () => {},
  'names the subject itself': (t) => t.edit(USER, TENANT, upTo('a', 'b')),
  'is suspended': (t) => t.edit(USER, TENANT, { suspend: true }),
  'is invalid': (t) => t.edit(USER, TENANT, upTo('a..b')),
  'names a missing account': (t) => t.edit(USER, TENANT, { accountRef: { name: 'nowhere' } }),
  'is suspended and has deleted its Secret': (t) => (
    t.edit(USER, TENANT, { suspend: true }),
    t.world.secrets.delete(TENANT)
  ),
};

describe.each(Object.entries(STATES))('a user that %s', (_, enter) => {
  test("loses a JWT beyond the ceiling after the account's grace, whatever its own revokeAfter", () => {
    const t = setUp(wide);
    t.edit(USER, TENANT, { revokeAfter: '24h' });
    enter(t);
    t.pass();
    const old = t.record(TENANT);
    shrink(t);
    t.pass(0, GRACE - 1);
    expect(t.admits(old)).toBe(true);
    t.pass(1);
    expect(t.admits(old)).toBe(false);
    const writes = t.cluster.writes;
    t.pass(GRACE, GRACE);
    expect(t.cluster.writes).toBe(writes);
  });

  test.each([
    ['the signing key has left', (t) => t.edit(ACCOUNT, SHARED, { keys: rotated.keys })],
    ['the account cannot sign', (t) => t.world.secrets.delete(ROOT)],
  ])('comes to rest under a ceiling that has shrunk, where %s', (_, happen) => {
    const t = setUp(wide);
    enter(t);
    t.pass();
    shrink(t);
    happen(t);
    t.pass(0, GRACE, GRACE, GRACE, GRACE, GRACE);
    const writes = t.cluster.writes;
    t.pass(GRACE, GRACE);
    expect(t.cluster.writes).toBe(writes);
  });

  test('keeps its JWT while the ceiling stays', () => {
    const t = setUp(wide);
    enter(t);
    t.pass(5, GRACE);
    expect(t.admits(t.record(TENANT))).toBe(true);
  });
});

test('a JWT that a ceiling has ended is not signed again when its revocation goes with its signing key', () => {
  const t = suspended();
  const { iat } = t.record(TENANT);
  shrink(t);
  t.pass(0, GRACE);
  t.edit(ACCOUNT, SHARED, { keys: rotated.keys });
  t.pass(0, GRACE, GRACE, GRACE, GRACE);
  expect(t.claims(SHARED).nats.revocations).toBeUndefined();
  expect([t.record(TENANT).iat, t.admits(t.record(TENANT))]).toEqual([iat, false]);
});

function suspended(spec: object = wide) {
  const t = setUp(spec);
  t.edit(USER, TENANT, { suspend: true });
  t.pass();
  return t;
}

test.each([
  ['a new deny', { permissions: { pub: { allow: ['a', 'b'], deny: ['b'] } } }, false],
  ['a maxTtl', { ...upTo('a', 'b'), maxTtl: '1h' }, false],
  ['a deny of something else', { permissions: { pub: { allow: ['a', 'b'], deny: ['c'] } } }, true],
  ['more room', upTo('a', 'b', 'c'), true],
  ['a fault', upTo('a..b'), true],
])('a suspended user under a ceiling with %s', (_, ceiling, stays) => {
  const t = suspended();
  shrink(t, ceiling);
  t.pass(0, GRACE);
  expect([t.admits(t.record(TENANT)), t.reason(USER, TENANT)]).toEqual([stays, stays ? 'Suspended' : 'ExceedsCeiling']);
});

test.each([
  ['is the first', shared, {}],
  ['shrinks while the account is invalid', wide, { tags: ['k8s-x'] }],
  ['shrinks while the account is suspended', wide, { suspend: true }],
])('a ceiling that %s reaches a suspended user', (_, spec, fields) => {
  const t = suspended(spec);
  t.edit(ACCOUNT, SHARED, { ceilings: [upTo('a')], ...fields });
  t.pass(0, GRACE);
  expect(t.admits(t.record(TENANT))).toBe(false);
});

test('a JWT that was found within a changed ceiling is not ended when its Secret cannot be read later', () => {
  const t = suspended();
  shrink(t, upTo('a', 'b', 'c'));
  t.pass();
  t.world.liveSecret = () => {
    throw new Verdict('ReadRefused', 'Forbidden');
  };
  t.pass(0, GRACE);
  expect(t.admits(t.record(TENANT))).toBe(true);
});

test('a JWT that was replaced under a long revokeAfter, just before the ceiling came, ends with the rest', () => {
  const t = setUp();
  const old = t.record(TENANT);
  t.edit(USER, TENANT, { ...upTo('a'), revokeAfter: '24h' });
  t.pass(5, 5);
  shrink(t);
  t.pass(0, GRACE);
  expect(t.admits(old)).toBe(false);
});

test('a key rotation does not sign the wide claims again while their revocation waits', () => {
  const t = suspended();
  const old = t.record(TENANT);
  shrink(t);
  t.pass(0);
  t.edit(ACCOUNT, SHARED, { keys: { signing: [{ name: 'second' }] }, revokeAfter: '10s' });
  t.pass(0, 5, 5, 5);
  expect([t.record(TENANT).iat, t.admits(old)]).toEqual([old.iat, false]);
});

test('a user whose status cannot be written gets no grace, since none could be counted', () => {
  const t = suspended();
  shrink(t);
  t.refuse('status');
  expect(effectsOf(t.plan(USER, TENANT), 'revoke')).toHaveLength(1);
});

test('a user that comes back within the ceiling gets a JWT that the waiting revocation does not catch', () => {
  const t = setUp(wide);
  t.edit(USER, TENANT, upTo('a', 'b'));
  t.pass();
  shrink(t);
  t.pass();
  t.edit(ACCOUNT, SHARED, wide);
  t.pass();
  const next = t.record(TENANT);
  t.pass(GRACE);
  expect([t.admits(next), t.record(TENANT).iat]).toEqual([true, next.iat]);
});

test("a scope that grows past the ceiling ends its users' JWTs", () => {
  const scope = (...allow: string[]) => ({
    scopes: [{ name: 'role', permissions: { pub: { allow }, sub: { deny: ['>'] } } }],
  });
  const t = setUp({ ...wide, ...scope('a') });
  t.edit(USER, TENANT, { ruleRef: undefined, scope: 'role' });
  t.pass();
  t.edit(ACCOUNT, SHARED, scope('a', 'c'));
  t.pass(0, GRACE);
  expect([t.admits(t.record(TENANT)), t.reason(USER, TENANT)]).toEqual([false, 'ExceedsCeiling']);
});

test("moving to an account of one's own does not stretch the grace", () => {
  const t = setUp(wide);
  const old = t.record(TENANT);
  t.edit(ACCOUNT, OWN, { allowUsersInOwnNamespace: true, revokeAfter: '24h' });
  t.edit(USER, TENANT, { accountRef: OWN, revokeAfter: '24h' });
  t.pass(5, GRACE);
  expect(t.admits(old)).toBe(false);
});

test("no ceiling bounds the account server's user", () => {
  const t = setUp();
  const before = t.record(SYSTEM_USER);
  t.edit(ACCOUNT, SYSTEM, { ceilings: [{ namespaces: ['nats'] }] });
  t.pass(0, GRACE);
  expect([t.reason(USER, SYSTEM_USER), t.record(SYSTEM_USER)]).toEqual(['Issued', before]);
});

test('ceilings that a cache has left out bound as if unknown, not as if absent', () => {
  const t = setUp(wide);
  const account = t.world.account(SHARED);
  t.world.objectsOf(ACCOUNT).set({ ...account, spec: shared, omitted: ['ceilings'] });
  expect(t.plan(USER, TENANT).verdict.reason).toBe('AccountNotReady');
});

test('status goes on saying that the JWT is revoked after the ceiling has widened again', () => {
  const t = suspended({ ...shared, ceilings: [{ ...upTo('a', 'b'), maxTtl: '1h' }] });
  const { ceilings } = t.world.account(SHARED).spec;
  shrink(t);
  t.pass(0, GRACE);
  t.edit(ACCOUNT, SHARED, { ceilings });
  t.pass();
  expect(t.verdict(USER, TENANT)).toBe(
    'NotIssued: spec.suspend: Edits are not applied. The last JWT has been revoked.',
  );
  expect([t.status(USER, TENANT).jwt, t.status(USER, TENANT).expiresAt]).toEqual([undefined, undefined]);
});

test('a user with a dot in its name loses its JWT when the ceiling starts to use names', () => {
  const name = { namespace: 'tenant', name: 'a.b' };
  const t = setUp(wide);
  t.cluster.apply(USER, name, user);
  t.pass();
  shrink(t, upTo('{{name()}}'));
  t.pass(0, GRACE);
  expect(t.admits(t.record(name))).toBe(false);
});

test('a namespace with no ceiling keeps its own revokeAfter', () => {
  const t = setUp({ ...shared, ceilings: [{ namespaces: ['neighbour'] }] });
  const old = t.record(TENANT);
  t.edit(USER, TENANT, { tags: ['edited'], revokeAfter: '1h' });
  t.pass(5, GRACE, GRACE);
  expect(t.admits(old)).toBe(true);
});
