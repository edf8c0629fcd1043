// When an account is locked out, what a tenant's may have, and what its status says.
import { expect, test } from 'vitest';
import {
  OWN,
  ROOT,
  SHARED,
  START,
  type Scene,
  TENANT,
  account,
  base64,
  effectsOf,
  nothing,
  setUp,
} from '../../../test/plans/fixture.ts';
import { ACCOUNT, ACCOUNT_RULE, OPERATOR, USER } from '../../api/kinds.ts';
import { API_VERSION } from '../../api/names.ts';
import { findCondition } from '../../api/status.ts';
import { formatTime } from '../../api/units.ts';
import { hasTombstone } from '../revocation/tombstone.ts';
import { describeProblems } from '../verdict.ts';
import { issuersOf } from '../views/signed-account.ts';

const edit = (fields) => (t: Scene) => t.edit(ACCOUNT, OWN, fields);
const editSecret =
  (data, fields = {}) =>
  (t: Scene) =>
    t.editSecret(OWN, data, fields);
const editOperator = (fields) => (t: Scene) => t.edit(OPERATOR, ROOT, fields);
const withdraw = editOperator({ allowedAccountNamespaces: [] });
const quota = (limits) => (t: Scene) => {
  t.cluster.apply(ACCOUNT_RULE, { ...ROOT, name: 'plan' }, { limits });
  editOperator({ tenantAccountRule: 'plan' })(t);
};

test.each([
  ['its namespace is withdrawn', 'NamespaceNotAllowed', withdraw],
  [
    'its namespace is withdrawn while it is suspended',
    'NamespaceNotAllowed',
    (t) => [withdraw(t), edit({ suspend: true })(t)],
  ],
  [
    'its namespace is withdrawn while its seed is damaged',
    'SeedMissing',
    (t) => [withdraw(t), editSecret({ 'state.json': '' })(t)],
  ],
  ['its end has come', 'Expired', edit({ expiresAt: formatTime(START + 5) })],
  ['its start is moved ahead', 'NotYetValid', edit({ notBefore: formatTime(START + 99) })],
])('when %s, it is locked out (%s), and comes back as it was', (_, reason, change) => {
  const t = setUp();
  const [before, { data }] = [t.claims(OWN), t.world.secrets.get(OWN)];
  change(t);
  t.pass();
  const { exp, nbf, nats } = t.claims(OWN);
  expect([t.reason(ACCOUNT, OWN), nats.limits.conn, nats.limits.leaf, exp, nbf]).toEqual([
    reason,
    undefined,
    undefined,
    undefined,
    undefined,
  ]);

  t.editSecret(OWN, { 'state.json': data['state.json'] });
  editOperator({ allowedAccountNamespaces: ['tenant'] })(t);
  t.cluster.apply(ACCOUNT, OWN, account);
  t.pass();
  expect(t.claims(OWN)).toMatchObject({ sub: before.sub, nats: before.nats });
});

test.each([
  ['a valid spec', {}],
  ['an invalid one', { ttl: '1s' }],
  ['a suspended one', { suspend: true }],
])("the operator's plan for tenants caps a tenant with %s, and not the operator's own accounts", (_, fields) => {
  const t = setUp();
  edit(fields)(t);
  quota({ conn: 5, subs: -1, payload: -1 })(t);
  t.pass();
  expect([OWN, SHARED].map((name) => t.claims(name).nats.limits.conn)).toEqual([5, -1]);
});

test('a tenant that asks for more than the plan is told what it got', () => {
  const t = setUp();
  edit({ limits: { conn: 9, subs: 3 } })(t);
  quota({ conn: 5, subs: -1, payload: -1 })(t);
  expect(describeProblems(t.plan(ACCOUNT, OWN).warnings)).toMatch(/^spec.limits.conn: .*so it is 5; ask[^:]*$/);
});

const twoExports = { exports: ['a', 'b.*'].map((subject) => ({ subject, type: 'stream' })) };

test.each([
  ['too many exports', twoExports, { exports: 1, wildcards: true }, /^spec.limits.exports: .*operator's owner/],
  ['a forbidden wildcard', twoExports, { exports: 2 }, /^spec.exports\[1\].subject: .*operator's owner/],
  ['a low limit of its own', { ...twoExports, limits: { exports: 1 } }, { exports: 2, wildcards: true }, /raise it/],
  ['a plan that has a fault', {}, { conn: 'many' }, /tenantAccountRule, so that is up to the operator's owner/],
])('a tenant with %s is told who can change that', (_, fields, limits, message) => {
  const t = setUp();
  edit(fields)(t);
  quota(limits)(t);
  expect(t.plan(ACCOUNT, OWN).verdict.message).toMatch(message);
});

test.each([
  ['no account server reports', 'Issued', 'Unknown', nothing],
  [
    'no server has confirmed',
    'WaitingForDelivery',
    'False',
    (t) => editOperator({ servers: { urls: ['nats://nats'] } })(t),
  ],
  [
    'every server has confirmed',
    'Issued',
    'True',
    (t) => [editOperator({ servers: { urls: ['nats://nats'] } })(t), t.deliver(OWN)],
  ],
  [
    'they have confirmed only the JWT before',
    'WaitingForDelivery',
    'False',
    (t) => [editOperator({ servers: { urls: ['nats://nats'] } })(t), t.deliver(OWN), edit({ description: 'new' })(t)],
  ],
  [
    'they have it and do not act on it',
    'NotInForce',
    'True',
    (t) => [
      t.deliver(OWN),
      t.report(ACCOUNT, OWN, { delivery: { ...t.status(ACCOUNT, OWN).delivery, notInForce: 'x' } }),
    ],
  ],
])('when %s, Ready says %s and Delivered is %s', (_, reason, delivered, change) => {
  const t = setUp();
  change(t);
  t.pass();
  expect([t.reason(ACCOUNT, OWN), findCondition(t.status(ACCOUNT, OWN), 'Delivered').status]).toEqual([
    reason,
    delivered,
  ]);
});

test("a tenant that copies another account's Secret does not become that account", () => {
  const t = setUp();
  const copy = { ...OWN, name: 'copy' };
  const secret = t.world.secrets.get(SHARED);
  t.world.secrets.set({ ...secret, metadata: { ...secret.metadata, ...copy } });
  t.cluster.apply(ACCOUNT, copy, account);
  t.pass();
  expect([t.reason(ACCOUNT, copy), t.status(ACCOUNT, copy).jwt]).toEqual(['KeyClaimed', undefined]);
  t.cluster.delete(ACCOUNT, copy);
  t.pass();
  expect(hasTombstone(t.world, t.claims(SHARED).sub)).toBe(false);
});

test('a new JWT is confirmed by no server yet, while the keys and the lineage of the last are remembered', () => {
  const t = setUp();
  const before = t.claims(OWN);
  t.deliver(OWN);
  edit({ description: 'new' })(t);
  t.pass();
  expect(t.status(ACCOUNT, OWN)).toMatchObject({
    delivery: { jwtId: t.claims(OWN).jti, servers: 1, confirmed: 0, summary: '0/1' },
    deliveredKeys: issuersOf(before),
    lineage: { since: before.iat, jwtIds: [before.jti] },
  });
  expect(t.events(OWN)).toEqual(['Reissued']);
});

test.each([
  ['is in order', nothing],
  ['has a damaged state', editSecret({ 'state.json': '' })],
  ['has an operator that cannot sign', (t) => t.world.secrets.delete(ROOT)],
])("the Secret of an account that %s loses the Go operator's owner reference, and nothing else", (_, change) => {
  const t = setUp();
  change(t);
  const { metadata, data } = t.world.secrets.get(OWN);
  const ownerReferences = [{ apiVersion: API_VERSION, kind: 'NatsAccount', name: OWN.name, uid: 'earlier' }];
  t.editSecret(OWN, {}, { metadata: { ...metadata, ownerReferences } });
  expect(effectsOf(t.plan(ACCOUNT, OWN), 'writeSecret')).toMatchObject([
    { secret: { metadata: { ownerReferences: [] }, data } },
  ]);
});

test('a suspended account that stays locked out is not called ready', () => {
  const t = setUp();
  edit({ expiresAt: formatTime(START) })(t);
  t.pass();
  edit({ suspend: true })(t);
  t.pass();
  expect(t.reason(ACCOUNT, OWN)).toBe('NotIssued');
});

test('an edit for which the Secret has no room is refused, and revocations go on', () => {
  const t = setUp();
  const before = t.record(TENANT);
  t.editSecret(SHARED, { ballast: base64('x'.repeat(1_030_000)) });
  t.edit(ACCOUNT, SHARED, { tags: Array.from({ length: 100 }, (_, n) => `${n}`.padEnd(200, 'x')) });
  t.cluster.delete(USER, TENANT);
  t.pass();
  expect(t.verdict(ACCOUNT, SHARED)).toMatch(/^TooLarge: spec: .*fit in its Secret/);
  expect([t.claims(SHARED).nats.tags, t.admits(before)]).toEqual([undefined, false]);
});
