// What a user is told when it gets no JWT, what it keeps meanwhile, and how it goes.
import { describe, expect, test } from 'vitest';
import {
  GRACE,
  NEIGHBOUR,
  NEWCOMER,
  OWN,
  ROOT,
  SHARED,
  START,
  SYSTEM,
  SYSTEM_USER,
  type Scene,
  TENANT,
  actions,
  crowd,
  effectsOf,
  nothing,
  rotated,
  said,
  setUp,
  shared,
  stalled,
  user,
} from '../../../test/plans/fixture.ts';
import { ACCOUNT, OPERATOR, USER, USER_RULE } from '../../api/kinds.ts';
import { Annotation, Label, MANAGED_BY } from '../../api/names.ts';
import { formatTime } from '../../api/units.ts';
import { identityTags, revocationOf } from '../revocation/record.ts';
import { describeProblems } from '../verdict.ts';

const edit = (fields) => (t: Scene) => t.edit(USER, TENANT, fields);
const editAccount = (fields) => (t: Scene) => t.edit(ACCOUNT, SHARED, fields);
const withScope = { ...shared, scopes: [{ name: 'worker', ruleRef: { name: 'default-user' } }] };
const scoped = (fields) => edit({ scope: 'worker', ruleRef: undefined, ...fields });
const withRule = (spec) => (t: Scene) => [
  t.cluster.apply(USER_RULE, { ...TENANT, name: 'r' }, spec),
  edit({ ruleRef: { name: 'r' } })(t),
];
const withServers = (t: Scene) => t.edit(OPERATOR, ROOT, { servers: { urls: ['nats://nats:4222'] } });

test.each([
  ['an unknown field', edit({ colour: 1 }), /^InvalidSpec: spec.colour: .*remove it/],
  [
    'a bad subject',
    edit({ permissions: { pub: { allow: ['a..b'] } } }),
    /^InvalidSpec: spec.permissions.pub.allow\[0\]/,
  ],
  [
    "a tag that claims another's name",
    edit({ tags: [' K8S-name:admin'] }),
    /^InvalidSpec: spec.tags\[0\]: .*rename it/,
  ],
  ['a long grace period', edit({ revokeAfter: '25h' }), /^InvalidSpec: spec.revokeAfter: .*24h/],
  [
    'a key given twice',
    edit({ publicKey: crowd[0], keys: { identitySecretRef: { name: 's' } } }),
    /^InvalidSpec: spec.publicKey: .*give one/,
  ],
  [
    "the neighbour's key",
    (t) => edit({ publicKey: t.record(NEIGHBOUR).publicKey })(t),
    /^KeyClaimed: .*another object/,
  ],
  [
    'a key that another write is taking',
    (t) => [edit({ publicKey: crowd[0] })(t), (t.world.reservation = () => 'other')],
    /^KeyClaimed/,
  ],
  [
    'a revoked key',
    (t) => [editAccount({ revocations: { [crowd[0]]: 1 } })(t), edit({ publicKey: crowd[0] })(t)],
    /^Revoked: .*bring another key/,
  ],
  ['an absent account', edit({ accountRef: { name: 'absent' } }), /^AccountNotFound: spec.accountRef: .*apply it/],
  [
    'an account that does not allow it',
    edit({ accountRef: SYSTEM }),
    /^NamespaceNotAllowed: spec.accountRef: .*add tenant to spec.allowedUserNamespaces\./,
  ],
  [
    'an account that allows it only a scope',
    (t) => [
      t.edit(ACCOUNT, OWN, { scopes: [{ name: 'a' }, { name: 'b', allowedUserNamespaces: ['tenant'] }] }),
      edit({ accountRef: OWN })(t),
    ],
    /^NamespaceNotAllowed: .*set spec.scope to b\./,
  ],
  [
    'unreadable labels',
    (t) => [
      editAccount({ allowedUserNamespaces: [], allowedUserNamespaceSelector: {} })(t),
      (t.world.namespaceLabels = nothing),
    ],
    /^NamespaceLabelsUnknown/,
  ],
  ['an absent scope', scoped({ scope: 'absent' }), /^ScopeNotFound: spec.scope: /],
  ['rights beside a scope', scoped({ limits: { subs: 1 } }), /^InvalidSpec: spec.limits: .*beside spec.scope/],
  [
    "a tag that would widen a scope's subjects",
    scoped({ tags: ['plain', 'team:*'] }),
    /^InvalidSpec: spec.tags\[1\]: /,
  ],
  ['an absent rule', edit({ ruleRef: { name: 'absent' } }), /^RuleNotFound: spec.ruleRef: /],
  [
    "a third namespace's rule",
    edit({ ruleRef: { namespace: 'neighbour', name: 'r' } }),
    /^InvalidSpec: spec.ruleRef.namespace: .*copy the rule/,
  ],
  ['a faulty rule', withRule({ pubAllow: ['a..b'] }), /^RuleInvalid: spec.ruleRef: .*spec.pubAllow\[0\]/],
  ['a rule that only a scope can use', withRule({ pubAllow: ['{{name()}}'] }), /^RuleInvalid: spec.ruleRef: /],
  [
    'a bad label for its Secret',
    edit({ secretTemplate: { labels: { a: 'b c' } } }),
    /^InvalidSpec: spec.secretTemplate.labels.a: /,
  ],
  [
    'a bad key for its Secret',
    edit({ secretTemplate: { annotations: { 'a b': 'c' } } }),
    /^InvalidSpec: spec.secretTemplate.annotations.*valid key/,
  ],
  [
    'our own note on its Secret',
    edit({ secretTemplate: { annotations: { [Annotation.rotated]: 'c' } } }),
    /^InvalidSpec: .*operator's own/,
  ],
  ["somebody else's Secret in its place", (t) => t.putSecret(TENANT, {}), /^SecretNotOurs: .*spec.secretName/],
  [
    'a Secret that is being deleted',
    (t) => [
      edit({ tags: ['a'] })(t),
      t.editSecret(TENANT, {}, { metadata: { ...t.world.secrets.get(TENANT).metadata, deletionTimestamp: 'x' } }),
    ],
    /^SecretNotOurs: .*finalizers/,
  ],
  [
    'an oversized object',
    (t) => t.world.objectsOf(USER).set({ ...t.world.user(TENANT), oversized: true }),
    /^TooLarge: .*512 KiB/,
  ],
  [
    'an account without its Secret',
    (t) => [edit({ tags: ['a'] })(t), t.world.secrets.delete(SHARED)],
    /^AccountNotReady: .*cannot sign/,
  ],
  [
    'a new key in a paused namespace',
    (t) => [t.rotate(TENANT), t.report(ACCOUNT, SHARED, { pausedNamespaces: [{ namespace: 'tenant' }] })],
    /^IssuingPaused/,
  ],
  [
    'a new key while 16 wait to be revoked',
    (t) => {
      t.rotate(TENANT);
      t.report(USER, TENANT, {
        pendingRevocations: crowd
          .slice(0, 16)
          .map((publicKey) => revocationOf({ ...t.record(TENANT), publicKey }, 1, 0)),
      });
    },
    /^IssuingPaused: .*revoked the ones before/,
  ],
  ['a * for the present second', editAccount({ revocations: { '*': START + 5 } }), /^Revoked: .*all users up to/],
  ['an edit while it is suspended', edit({ suspend: true, tags: ['a'] }), /^Suspended: spec.suspend/],
])('with %s, a user keeps its Secret and record, and is told why', (_, change, verdict) => {
  const t = setUp(withScope);
  change(t);
  t.tick(5);
  const plan = t.plan(USER, TENANT);
  expect(said(plan.verdict)).toMatch(verdict);
  expect(actions(plan).filter((action) => action.endsWith('Secret'))).toEqual([]);
  expect(effectsOf(plan, 'writeStatus')[0].status.credential).toMatchObject(t.status(USER, TENANT).credential);
});

test.each([
  ['its start is ahead', 'NotYetValid', edit({ notBefore: formatTime(START + 99) }), START + 99],
  ['its end has come', 'Expired', edit({ expiresAt: formatTime(START + 5) })],
  ['a * lies ahead', 'Revoked', editAccount({ revocations: { '*': START + 99 } }), START + 100],
  ['its account is locked out', 'AccountNotReady', editAccount({ expiresAt: formatTime(START) })],
  [
    'it is suspended, and its account locked out',
    'NotIssued',
    (t) => [edit({ suspend: true })(t), editAccount({ expiresAt: formatTime(START) })(t)],
  ],
  [
    'it is suspended, and a * covers it',
    'NotIssued',
    (t) => [edit({ suspend: true })(t), editAccount({ revocations: { '*': START } })(t)],
  ],
  [
    'it is suspended, and its Secret is gone',
    'NotIssued',
    (t) => [edit({ suspend: true })(t), t.world.secrets.delete(TENANT)],
  ],
  [
    'it is suspended, and its namespace withdrawn',
    'NotIssued',
    (t) => [edit({ suspend: true })(t), editAccount({ allowedUserNamespaces: [] })(t)],
  ],
  [
    'it is suspended, and spec.revocations names it',
    'NotIssued',
    (t) => [edit({ suspend: true })(t), editAccount({ revocations: { [t.record(TENANT).publicKey]: 1 } })(t)],
  ],
  ['it has the longest grace period', 'Issued', edit({ revokeAfter: '24h' })],
  ['NATS goes away after it was ready', 'Issued', withServers],
  [
    'it is new to servers that lack its account',
    'WaitingForDelivery',
    (t) => [withServers(t), t.restore(USER, TENANT)],
  ],
  [
    'it is new to servers that have its account',
    'Issued',
    (t) => [withServers(t), t.deliver(SHARED), t.restore(USER, TENANT)],
  ],
])('when %s, Ready says %s', (_, reason, change, wakeAt) => {
  const t = setUp();
  change(t);
  t.pass();
  expect(t.reason(USER, TENANT)).toBe(reason);
  if (wakeAt) expect(t.plan(USER, TENANT).wakeAt).toBe(wakeAt);
});

describe('a user whose spec cannot be applied, when the signing key is rotated,', () => {
  test.each([
    ['moves to the new key with the claims that it has', true, nothing],
    ['is left behind if its Secret is gone', false, (t) => t.world.secrets.delete(TENANT)],
    ['is left behind if a * has ended its JWT', false, editAccount({ revocations: { '*': START } })],
    [
      'is left behind if it could not be recorded',
      false,
      (t) => t.world.objectsOf(USER).set({ ...t.world.user(TENANT), oversized: true }),
    ],
  ])('%s', (_, moves, change) => {
    const t = setUp();
    const before = t.record(TENANT);
    edit({ ttl: '1s', tags: ['admin'] })(t);
    editAccount(rotated)(t);
    change(t);
    t.pass(5, GRACE, GRACE);
    expect(t.record(TENANT)).toMatchObject({ publicKey: before.publicKey, claims: before.claims });
    expect([before, t.record(TENANT)].map(t.admits)).toEqual([false, moves]);
    expect(t.claims(SHARED).nats.signing_keys).toHaveLength(1);
  });
});

describe('a deleted user', () => {
  const step = (t: Scene, name = TENANT) => [t.cluster.delete(USER, name), t.plan(USER, name)][1];

  test('keeps its finalizer until the account has recorded the revocation', () => {
    const t = setUp();
    const before = t.record(TENANT);
    expect(actions(step(t))).toEqual(['revoke']);
    t.pass();
    expect([t.world.user(TENANT), t.admits(before)]).toEqual([undefined, false]);
  });

  test.each([
    [
      'a stalled account',
      (t) => t.report(ACCOUNT, SHARED, stalled('SeedMissing')),
      /^Deleting: .*nats\/shared to record/,
    ],
    [
      'an account that may not be read',
      (t) => [t.vanish(ACCOUNT, SHARED), t.world.secrets.delete(SHARED), (t.world.visibility = () => 'refused')],
      /^Deleting: .*namespace nats; restore its Role/,
    ],
  ])('says that it waits for %s', (_, change, verdict) => {
    const t = setUp();
    change(t);
    const plan = step(t);
    expect([said(plan.verdict), actions(plan).includes('removeFinalizer')]).toEqual([
      expect.stringMatching(verdict),
      false,
    ]);
  });

  test.each([
    ["the account server's, going with its operator", 'removeFinalizer', SYSTEM_USER, (t) => t.vanish(OPERATOR, ROOT)],
    ["the account server's, going alone", 'revoke', SYSTEM_USER, nothing],
    [
      'one that only poses as such',
      'revoke',
      { ...TENANT, name: 'fake-jwt' },
      (t, name) => {
        t.cluster.apply(USER, { ...name, ownerReferences: [{ kind: 'NatsOperator', name: 'fake', uid: 'x' }] }, user);
        t.pass();
      },
    ],
  ])('that is %s: %s', (_, action, name, change) => {
    const t = setUp();
    change(t, name);
    expect(actions(step(t, name))).toEqual([action]);
  });
});

describe('what is issued', () => {
  function issued(spec, prepare = nothing) {
    const t = setUp(withScope);
    prepare(t);
    t.cluster.apply(USER, NEWCOMER, { accountRef: SHARED, ...spec });
    t.pass();
    return t;
  }
  const rule = (t: Scene) => t.cluster.apply(USER_RULE, { ...SHARED, name: 'r' }, { pubAllow: ['a'], tags: ['Rule'] });
  const asDefault = (t: Scene) => [rule(t), editAccount({ defaultUserRule: 'r' })(t)];

  test.each([
    [
      "its rule's rights with its own",
      { ruleRef: { ...SHARED, name: 'r' }, permissions: { pub: { allow: ['b'] } }, tags: ['own'] },
      rule,
      { allow: ['a', 'b'] },
      ['rule', 'own'],
    ],
    ["the account's default rule if it names none", {}, asDefault, { allow: ['a'] }, ['rule']],
    ['no default rule if it names one', user, asDefault, undefined, []],
    ['no rights of its own in a scope', { scope: 'worker', tags: ['Team:a'] }, asDefault, undefined, ['team:a']],
  ])('has %s', (_, spec, prepare, pub, tags) => {
    const { nats } = issued(spec, prepare).userClaims(NEWCOMER);
    expect([nats.pub, nats.tags]).toEqual([pub, [...identityTags(NEWCOMER), ...tags]]);
  });

  test.each([
    ['an ordinary JWT', true, user],
    ['a bearer JWT', false, { ...user, bearer_token: true }],
    ['a scoped JWT, which an edit of the scope could make one,', false, { scope: 'worker' }],
  ])('%s is shown in status: %s', (_, shown, spec) => {
    const t = issued(spec);
    expect('jwt' in t.status(USER, NEWCOMER)).toBe(shown);
    t.restore(USER, NEWCOMER);
    t.pass();
    expect('jwt' in t.status(USER, NEWCOMER)).toBe(shown);
  });

  test.each([
    ['a key that we make', user, nothing, ['key.jwt', 'key.pub', 'seed.nk', 'user.creds']],
    ['a key that the workload keeps', { ...user, publicKey: crowd[0] }, nothing, ['key.jwt', 'key.pub']],
    [
      'known servers',
      user,
      (t) => {
        t.putSecret({ ...ROOT, name: 'tls' }, { 'ca.crt': 'ca', 'tls.key': 'private' });
        t.edit(OPERATOR, ROOT, { servers: { urls: ['nats://nats:4222'], tlsSecretRef: { name: 'tls' } } });
      },
      ['ca.crt', 'key.jwt', 'key.pub', 'seed.nk', 'url', 'user.creds'],
    ],
  ])('the Secret for %s', (_, spec, prepare, keys) => {
    expect(Object.keys(issued(spec, prepare).world.secrets.get(NEWCOMER).data).sort()).toEqual(keys);
  });

  test.each([
    ['no limits', {}, nothing, /^spec.limits.subs: is 0 or absent/],
    [
      'no tag that its scope uses',
      { scope: 'worker' },
      editAccount({ scopes: [{ name: 'worker', permissions: { pub: { allow: ['{{tag(team)}}'] } } }] }),
      /^spec.tags: .*add "team:<value>"/,
    ],
    [
      'an account that admits nobody',
      user,
      editAccount({ limits: { conn: 0, leaf: 0 } }),
      /^In NatsAccount nats\/shared, spec.limits.conn/,
    ],
  ])('a user with %s is warned', (_, spec, prepare, warning) => {
    expect(describeProblems(issued(spec, prepare).plan(USER, NEWCOMER).warnings)).toMatch(warning);
  });

  test("a template's labels come and go, and those of other tools stay", () => {
    const t = issued({ ...user, secretTemplate: { labels: { first: '1' }, annotations: { note: '1' } } });
    const { metadata } = t.world.secrets.get(NEWCOMER);
    t.editSecret(NEWCOMER, {}, { metadata: { ...metadata, labels: { ...metadata.labels, theirs: '1' } } });
    t.edit(USER, NEWCOMER, { secretTemplate: { labels: { second: '2' } } });
    t.pass();
    const { labels, annotations } = t.world.secrets.get(NEWCOMER).metadata;
    expect(labels).toEqual({ [Label.managedBy]: MANAGED_BY, theirs: '1', second: '2' });
    expect([metadata.annotations.note, annotations.note]).toEqual(['1', undefined]);
  });

  test('an immutable Secret is replaced', () => {
    const t = issued(user);
    t.editSecret(NEWCOMER, {}, { immutable: true });
    t.edit(USER, NEWCOMER, { tags: ['a'] });
    t.tick(1);
    expect(actions(t.plan(USER, NEWCOMER)).slice(0, 2)).toEqual(['deleteSecret', 'writeSecret']);
  });
});
