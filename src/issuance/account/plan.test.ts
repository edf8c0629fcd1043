// What an account is told, what it keeps meanwhile, and when it is locked out.
import { describe, expect, test } from 'vitest';
import {
  NEWCOMER,
  OWN,
  ROOT,
  SHARED,
  START,
  SYSTEM,
  type Scene,
  TENANT,
  account,
  actions,
  base64,
  crowd,
  effectsOf,
  nothing,
  said,
  setUp,
  shared,
  user,
} from '../../../test/plans/fixture.ts';
import { ACCOUNT, ACCOUNT_RULE, OPERATOR, USER } from '../../api/kinds.ts';
import { findCondition } from '../../api/status.ts';
import { formatTime } from '../../api/units.ts';
import { KeyPair } from '../../jwt/keys.ts';
import { decode } from '../../jwt/token.ts';
import { CLOCK_SKEW } from '../revocation/ledger.ts';
import { hasTombstone } from '../revocation/tombstone.ts';
import { describeProblems } from '../verdict.ts';
import { findRecord } from '../views/account-record.ts';
import { isLockedOut, issuersOf } from '../views/signed-account.ts';

const edit = (fields) => (t: Scene) => t.edit(ACCOUNT, OWN, fields);
const editSecret =
  (data, fields = {}) =>
  (t: Scene) =>
    t.editSecret(OWN, data, fields);
const editOperator = (fields) => (t: Scene) => t.edit(OPERATOR, ROOT, fields);
const withdraw = editOperator({ allowedAccountNamespaces: [] });
const other = KeyPair.generate('account');
const scope = (fields) => edit({ scopes: [{ name: 'worker', ...fields }] });
const adopting = (seedOf) => (t: Scene) => {
  t.putSecret({ ...OWN, name: 'given' }, { 'seed.nk': seedOf(t) });
  edit({ keys: { signing: [{ name: 'given', secretRef: { name: 'given' } }] } })(t);
};
const quota = (limits) => (t: Scene) => {
  t.cluster.apply(ACCOUNT_RULE, { ...ROOT, name: 'plan' }, { limits });
  editOperator({ tenantAccountRule: 'plan' })(t);
};

test.each([
  ['an unknown field', edit({ colour: 1 }), /^InvalidSpec: spec.colour: /],
  ['a reserved tag', edit({ tags: ['k8s-deleted'] }), /^InvalidSpec: spec.tags\[0\]: .*rename it/],
  [
    'a bad export',
    edit({ exports: [{ type: 'stream', subject: 'a..b' }] }),
    /^InvalidSpec: spec.exports\[0\].subject: /,
  ],
  [
    'grants on a public export',
    edit({ exports: [{ type: 'stream', subject: 'a', token_req: false, allowedAccounts: [SHARED] }] }),
    /^InvalidSpec: spec.exports\[0\].allowedAccounts: .*set token_req/,
  ],
  [
    'grants that a position would bypass',
    edit({ exports: [{ type: 'stream', subject: 'a.*', account_token_position: 2, allowedAccounts: [SHARED] }] }),
    /^InvalidSpec: spec.exports\[0\].allowedAccounts: .*account_token_position/,
  ],
  [
    'an import from nobody',
    edit({ imports: [{ type: 'stream', subject: 'a' }] }),
    /^InvalidSpec: spec.imports\[0\]: .*exactly one/,
  ],
  [
    'an import from itself',
    edit({ imports: [{ type: 'stream', subject: 'a', accountRef: OWN }] }),
    /^InvalidSpec: spec.imports\[0\].accountRef: .*itself/,
  ],
  [
    'an import from the system account',
    (t) => edit({ imports: [{ type: 'stream', subject: 'a', account: t.claims(SYSTEM).sub }] })(t),
    /^InvalidSpec: spec.imports\[0\].account: .*system account/,
  ],
  [
    "a third namespace's rule",
    edit({ ruleRef: { namespace: 'neighbour', name: 'r' } }),
    /^InvalidSpec: spec.ruleRef.namespace: .*copy the rule/,
  ],
  ['an absent rule', edit({ ruleRef: { ...ROOT, name: 'absent' } }), /^RuleNotFound: spec.ruleRef: /],
  ['an absent plan for tenants', editOperator({ tenantAccountRule: 'absent' }), /^RuleNotFound: .*nats\/absent/],
  ['deletionPolicy Orphan', edit({ deletionPolicy: 'Orphan' }), /^InvalidSpec: spec.deletionPolicy: /],
  ["a scope with a login's role", scope({ role: 'login:x' }), /^InvalidSpec: spec.scopes\[0\].role: /],
  [
    "a scope with another namespace's rule",
    scope({ ruleRef: { ...ROOT, name: 'default-user' } }),
    /^InvalidSpec: spec.scopes\[0\].ruleRef.namespace: /,
  ],
  [
    'a scope with two keys',
    scope({ publicKey: other.publicKey, secretRef: { name: 's' } }),
    /^InvalidSpec: spec.scopes\[0\].publicKey: .*give one/,
  ],
  [
    'a scope with a bad subject',
    scope({ permissions: { pub: { allow: ['a..b'] } } }),
    /^InvalidSpec: spec.scopes\[0\].permissions.pub.allow\[0\]: /,
  ],
  [
    "a name that would widen a scope's subjects",
    edit({ name: '*', scopes: [{ name: 'w', permissions: { pub: { allow: ['{{account-name()}}'] } } }] }),
    /^InvalidSpec: spec.scopes\[0\]: .*change the meaning/,
  ],
  [
    "a tag that would widen a scope's subjects",
    edit({ tags: ['a:*'], scopes: [{ name: 'w', permissions: { pub: { allow: ['{{account-tag(a)}}'] } } }] }),
    /^InvalidSpec: spec.scopes\[0\]: .*change the meaning/,
  ],
  [
    'one key with and without a scope',
    edit({ signing_keys: [other.publicKey], scopes: [{ name: 'w', publicKey: other.publicKey }] }),
    /^InvalidSpec: .*listed twice/,
  ],
  [
    'an absent seed',
    edit({ keys: { signing: [{ name: 'a', secretRef: { name: 'absent' } }] } }),
    /^SecretNotFound: spec.keys.signing\[0\].secretRef: .*create it/,
  ],
  [
    'a seed of another kind',
    adopting(() => KeyPair.generate('user').seed),
    /^InvalidSpec: spec.keys.signing\[0\].secretRef: .*give an account seed/,
  ],
  [
    'its identity as a signing key',
    adopting((t) => t.keyring(OWN).identity.seed),
    /^InvalidSpec: spec.keys.signing\[0\]: .*already in use/,
  ],
  [
    "another account's identity as a signing key",
    adopting((t) => t.keyring(SHARED).identity.seed),
    /^KeyClaimed: .*another object/,
  ],
  [
    "another account's signing key",
    adopting((t) => t.keyring(SHARED).pair(t.record(TENANT).issuer).seed),
    /^KeyClaimed/,
  ],
  [
    'another identity',
    (t) => [
      t.putSecret({ ...OWN, name: 'id' }, { 'seed.nk': other.seed }),
      edit({ keys: { identitySecretRef: { name: 'id' } } })(t),
    ],
    /^InvalidSpec: spec.keys.identitySecretRef: .*cannot change/,
  ],
  ['no Secret', (t) => t.world.secrets.delete(OWN), /^SeedMissing: .*is gone.*restore the Secret/],
  ['a damaged seed', editSecret({ 'seed.nk': base64('nonsense') }), /^SeedMissing: .*no readable account seed/],
  ['a swapped seed', editSecret({ 'seed.nk': base64(other.seed) }), /^SeedMissing: .*another seed/],
  ['a damaged state', editSecret({ 'state.json': base64('{') }), /^SeedMissing: .*state.json/],
  [
    'a swapped signing seed',
    (t) => editSecret({ [`${t.status(ACCOUNT, OWN).signingKey}.nk`]: base64(other.seed) })(t),
    /^SeedMissing: spec.keys.signing\[0\]: .*rotate it/,
  ],
  ['an immutable Secret', editSecret({}, { immutable: true }), /^SecretUnusable: .*immutable/],
  ["somebody else's Secret", (t) => t.putSecret(OWN, {}), /^SecretNotOurs/],
  ['a deleted operator', (t) => t.vanish(OPERATOR, ROOT), /^OperatorNotFound: spec.operatorRef: /],
  ['an operator without its Secret', (t) => t.world.secrets.delete(ROOT), /^OperatorNotReady/],
  [
    'unreadable labels',
    (t) => [
      editOperator({ allowedAccountNamespaces: [], allowedAccountNamespaceSelector: {} })(t),
      (t.world.namespaceLabels = nothing),
    ],
    /^NamespaceLabelsUnknown/,
  ],
  ['an edit while it is suspended', edit({ suspend: true, description: 'new' }), /^Suspended: spec.suspend: /],
])('with %s, an account keeps its JWT, and is told why', (_, change, verdict) => {
  const t = setUp();
  const { jwt, signingKey } = t.status(ACCOUNT, OWN);
  change(t);
  t.tick(5);
  const plan = t.plan(ACCOUNT, OWN);
  expect(said(plan.verdict)).toMatch(verdict);
  expect(effectsOf(plan, 'writeStatus')[0].status).toMatchObject({ jwt, signingKey });
  expect(actions(plan)).not.toContain('writeSecret');
});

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

test.each([
  ['a new description', { description: 'new' }, { nats: { description: 'new' } }],
  ['a name', { name: 'Shop' }, { name: 'Shop' }],
  ['an audience', { aud: 'x' }, { aud: 'x' }],
  ['a ttl', { ttl: '1h' }, { exp: START + 3600 }],
  [
    'default permissions',
    { default_permissions: { pub: { deny: ['a'] } } },
    { nats: { default_permissions: { pub: { deny: ['a'] } } } },
  ],
  [
    'a revocation beside a faulty field',
    { ttl: '1s', revocations: { [crowd[0]]: 7 } },
    { nats: { revocations: { [crowd[0]]: 7 } } },
  ],
  [
    'a scope',
    { scopes: [{ name: 'w', role: 'r', ruleRef: { name: 'default-mqtt-user' }, limits: { subs: 0 } }] },
    {
      nats: {
        signing_keys: expect.arrayContaining([
          expect.objectContaining({
            role: 'r',
            template: expect.objectContaining({ subs: 0, data: -1, bearer_token: true }),
          }),
        ]),
      },
    },
  ],
])('%s is signed with a later iat, and stored before it is published', (_, fields, claims) => {
  const t = setUp();
  edit(fields)(t);
  const { iat } = t.claims(OWN);
  expect(actions(t.plan(ACCOUNT, OWN)).filter((action) => action.startsWith('write'))).toEqual([
    'writeSecret',
    'writeStatus',
  ]);
  t.pass(0);
  expect(t.claims(OWN)).toMatchObject({ ...claims, iat: iat + 1 });
});

describe('a write that keeps being refused', () => {
  const published = (t: Scene) => {
    const { sub } = t.claims(OWN);
    const places = { record: findRecord(t.world, ROOT, sub)?.jwt, status: t.status(ACCOUNT, OWN).jwt };
    return Object.keys(places).filter((place) => places[place] && isLockedOut(decode(places[place])));
  };

  test.each([
    ['secret', 'status', withdraw],
    ['status', 'record', withdraw],
    ['configMap', 'status', withdraw],
    ['object', 'status', (t) => [withdraw(t), t.editMetadata(ACCOUNT, OWN, { finalizers: [] })]],
    ['configMap', 'status', (t) => t.cluster.delete(ACCOUNT, OWN)],
  ])('(%s) does not hold back a lock-out, which goes to the %s', (target, place, change) => {
    const t = setUp();
    t.refuse(target);
    change(t);
    const refused = {
      secret: 'writeSecret',
      status: 'writeStatus',
      configMap: 'writeConfigMap',
      object: 'addFinalizer',
    };
    expect(actions(t.plan(ACCOUNT, OWN))).not.toContain(refused[target]);
    t.pass();
    expect(published(t)).toEqual([place]);
    t.refuse();
    t.pass();
    if (t.world.account(OWN)) expect(published(t)).toEqual(['status']);
  });

  test.each([
    ['the Secret cannot be written', false, (t) => t.refuse('secret'), (t) => t.refuse()],
    [
      'the operator cannot sign',
      true,
      (t) => t.editSecret(ROOT, { 'seed.nk': base64(KeyPair.generate('operator').seed) }),
      (t, data) => t.editSecret(ROOT, data),
    ],
  ])("while %s, a revocation waits in the account's status, and the user may go", (_, admitted, damage, mend) => {
    const t = setUp();
    const [before, { data }] = [t.record(TENANT), t.world.secrets.get(ROOT)];
    damage(t);
    t.cluster.delete(USER, TENANT);
    t.pass();
    expect([t.world.user(TENANT), t.admits(before)]).toEqual([undefined, admitted]);
    expect(t.status(ACCOUNT, SHARED).pendingRevocations).toMatchObject([{ publicKey: before.publicKey }]);
    mend(t, data);
    t.pass();
    expect([t.admits(before), t.status(ACCOUNT, SHARED).pendingRevocations]).toEqual([false, undefined]);
  });
});

test('an entry leaves the JWT by itself once the JWTs that it covers have expired', () => {
  const t = setUp();
  t.cluster.apply(USER, NEWCOMER, { ...user, ttl: '1h' });
  t.pass(0);
  t.cluster.delete(USER, NEWCOMER);
  t.pass(3600 + CLOCK_SKEW - 5);
  expect(t.plan(ACCOUNT, SHARED).wakeAt).toBe(t.now() + 5);
  expect(Object.keys(t.claims(SHARED).nats.revocations)).toHaveLength(1);
  t.pass(5);
  expect(t.claims(SHARED).nats.revocations).toBeUndefined();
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

test("an entry that came from the spec outlasts its removal while the spec can't be applied", () => {
  const t = setUp();
  edit({ revocations: { [crowd[0]]: 7 } })(t);
  t.pass();
  edit({ revocations: undefined, ttl: '1s' })(t);
  t.pass();
  expect(t.claims(OWN).nats.revocations).toEqual({ [crowd[0]]: 7 });
});

test("an invalid spec leaves its scopes' signers, so that their users are still issued", () => {
  const t = setUp({ ...shared, scopes: [{ name: 'worker' }] });
  t.edit(ACCOUNT, SHARED, { ttl: '1s' });
  t.cluster.apply(USER, NEWCOMER, { accountRef: SHARED, scope: 'worker' });
  t.pass();
  expect(t.admits(t.record(NEWCOMER))).toBe(true);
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
  ['an ordinary account', OWN, { '*': START + 99 }],
  ['the system account, which it would cut off', SYSTEM, undefined],
])('whether a * in an invalid spec reaches %s', (_, name, expected) => {
  const t = setUp();
  t.edit(ACCOUNT, name, { ttl: '1s', revocations: { '*': START + 99 } });
  t.pass();
  expect(t.claims(name).nats.revocations).toEqual(expected);
});
