// Which of a user's JWTs are revoked although no new one replaces them.
import { describe, expect, test } from 'vitest';
import {
  GRACE,
  NEIGHBOUR,
  NEWCOMER,
  OWN,
  SHARED,
  START,
  type Scene,
  TENANT,
  crowd,
  effectsOf,
  nothing,
  setUp,
  shared,
  stalled,
  user,
} from '../../../test/plans/fixture.ts';
import { ACCOUNT, USER } from '../../api/kinds.ts';
import { formatTime } from '../../api/units.ts';
import { AccountView } from '../views/account-view.ts';
import { revocationOf } from './record.ts';
import {
  revocationOfKey,
  revocationOfUnrecorded,
  revokeIfNoLongerAllowed,
  revokeOnDeletion,
  revokeSuccessor,
  revokeWithoutReplacement,
} from './user.ts';

const scopes = [{ name: 'worker', ruleRef: { name: 'default-user' } }];
const withScope = { ...shared, scopes };
const withdraw = (t: Scene) => t.edit(ACCOUNT, SHARED, { allowedUserNamespaces: ['neighbour'] });
const nameInSpec = (t: Scene) => t.edit(ACCOUNT, SHARED, { revocations: { [t.record(TENANT).publicKey]: 1 } });
const expire = (t: Scene) => t.edit(USER, TENANT, { expiresAt: formatTime(t.now()) });
const recordOf = (t: Scene, fields = {}, pending = []) => ({ credential: { ...t.record(TENANT), ...fields }, pending });
const submitted = (step) => effectsOf(step, 'revoke').map(({ revocation }) => revocation);

describe('a user that is no longer allowed', () => {
  test.each([
    ['nothing has changed', undefined, nothing],
    ['its namespace is withdrawn', 'withdrawn', withdraw],
    ['spec.revocations names its key, with whatever time', 'named', nameInSpec],
    ['expiresAt has come, and its JWT has no end', 'expired', expire],
    ['expiresAt has come, and its JWT ends later', 'expired', expire, { exp: START + 1 }],
    ['its JWT has ended by itself', undefined, expire, { exp: START }],
    ['expiresAt is a second ahead', undefined, (t) => t.edit(USER, TENANT, { expiresAt: formatTime(START + 1) })],
    [
      'its spec has moved on to an account that allows it',
      'withdrawn',
      (t) => [withdraw(t), t.edit(USER, TENANT, { accountRef: OWN })],
    ],
    [
      'labels that decide cannot be read',
      undefined,
      (t) => {
        t.edit(ACCOUNT, SHARED, { allowedUserNamespaces: [], allowedUserNamespaceSelector: {} });
        t.world.namespaceLabels = nothing;
      },
    ],
  ])('when %s, it is revoked as: %s', (_, revoked, change, fields) => {
    const t = setUp();
    change(t);
    const { record } = revokeIfNoLongerAllowed(recordOf(t, fields), t.inputs());
    expect(record.credential.revoked).toBe(revoked);
    expect(record.pending).toMatchObject(
      revoked ? [{ publicKey: record.credential.publicKey, upTo: START, due: 0 }] : [],
    );
  });

  test('is revoked only once', () => {
    const t = setUp();
    withdraw(t);
    const record = recordOf(t, { revoked: 'named' });
    expect(revokeIfNoLongerAllowed(record, t.inputs()).record).toEqual(record);
  });

  test('loses the grace period of its earlier JWTs in that account, and in no other', () => {
    const t = setUp();
    const earlier = revocationOf(t.record(TENANT), START - 1, START + GRACE);
    nameInSpec(t);
    const { record } = revokeIfNoLongerAllowed(
      recordOf(t, {}, [earlier, { ...earlier, account: 'other' }]),
      t.inputs(),
    );
    expect(record.pending.map(({ due }) => due)).toEqual([0, START + GRACE, 0]);
  });

  test('is looked at again, before other work, when expiresAt comes', () => {
    const t = setUp();
    t.edit(USER, TENANT, { expiresAt: formatTime(START + 50), suspend: true });
    expect(t.plan(USER, TENANT)).toMatchObject({ wakeAt: START + 50, wakeUrgently: true });
  });

  test.each([
    ['is in order', nothing],
    ['is invalid', (t) => t.edit(USER, TENANT, { ttl: '1s' })],
    ['is suspended', (t) => t.edit(USER, TENANT, { suspend: true })],
    ['has lost its Secret', (t) => t.world.secrets.delete(TENANT)],
    ['has an account whose spec is invalid', (t) => t.edit(ACCOUNT, SHARED, { ttl: '1s' })],
  ])('loses its access and its Secret with its namespace, also if it %s', (_, change) => {
    const t = setUp();
    const before = [t.record(TENANT), t.record(NEIGHBOUR)];
    change(t);
    withdraw(t);
    t.pass();
    expect(before.map(t.admits)).toEqual([false, true]);
    expect([t.world.secrets.get(TENANT), t.status(USER, TENANT).jwt]).toEqual([undefined, undefined]);
  });

  test('is revoked when its scope starts to put its name, which has a dot, into subjects', () => {
    const t = setUp(withScope);
    const dotted = { ...TENANT, name: 'a.b' };
    for (const name of [dotted, NEWCOMER]) t.cluster.apply(USER, name, { accountRef: SHARED, scope: 'worker' });
    t.pass();
    t.edit(ACCOUNT, SHARED, { scopes: [{ name: 'worker', permissions: { pub: { allow: ['{{name()}}.>'] } } }] });
    t.pass();
    expect([dotted, NEWCOMER].map(t.record).map(t.admits)).toEqual([false, true]);
    expect(t.verdict(USER, dotted)).toMatch(/^InvalidSpec: metadata.name: .*leave out "."/);
  });
});

describe('the entry that ends a whole key', () => {
  const AT = START + 50;
  const EXP = START + 1000;
  const lost = { intact: false };
  const exact = { upTo: START, validUntil: EXP, signers: ['own'] };
  const renewal = { upTo: AT, validUntil: EXP + 50, signers: ['own', 'next'] };
  const anything = { upTo: AT, validUntil: undefined, signers: ['own', 'next', 'scope'] };
  const deleted = (generation) => (t) =>
    t.editMetadata(USER, TENANT, { generation, deletionTimestamp: formatTime(AT) });

  test.each([
    ['the recorded JWT, if the Secret is as we left it', {}, nothing, exact],
    ['up to now, if the Secret was ahead', { ...lost, ahead: true }, nothing, { ...renewal, signers: ['own'] }],
    ['a lost renewal by any signer of its slot, if the Secret is gone', lost, nothing, renewal],
    ['any JWT, if there was an edit too', lost, (t) => t.edit(USER, TENANT, { tags: ['new'] }), anything],
    ['any JWT, if a write failed', lost, (t) => t.report(USER, TENANT, stalled('WriteRefused')), anything],
    ['a renewal, if only the deletion has raised the generation', lost, deleted(2), renewal],
    ['any JWT, if an edit came before the deletion', lost, deleted(3), anything],
    [
      'JWTs made elsewhere, for a shared key',
      {},
      nothing,
      { ...anything, signers: ['own', 'identity'] },
      { shared: true },
    ],
  ])('covers %s', (_, observed, change, { signers, ...expected }, fields) => {
    const t = setUp({ ...withScope, keys: { signing: [{ name: 'own' }, { name: 'next' }] } });
    const [own, next, scope] = t.keyring(SHARED).state.keys.map(({ publicKey }) => publicKey);
    const keys = { own, next, scope, identity: t.claims(SHARED).sub };
    change(t);
    const entry = revocationOfKey({ ...t.record(TENANT), exp: EXP, ...fields }, AT, t.inputs(TENANT, observed));
    expect(entry).toMatchObject({ ...expected, issuers: signers.map((name) => keys[name]), due: 0 });
  });

  test('covers the recorded JWT even if the clock is behind it', () => {
    const t = setUp();
    expect(revocationOfKey(t.record(TENANT), START - 9, t.inputs(TENANT, lost)).upTo).toBe(START);
  });
});

test.each([
  ['its signing keys', false],
  ['its identity too, while that signs', true],
])('a JWT that was never recorded may be by any of %s', (_, identitySigns) => {
  const t = setUp();
  const { sub, nats } = t.claims(SHARED);
  if (identitySigns) t.report(ACCOUNT, SHARED, { signingKey: sub });
  const issuers = [...(identitySigns ? [sub] : []), ...nats.signing_keys];
  expect(revocationOfUnrecorded(AccountView.withKey(t.world, sub), 'U', 7)).toEqual([
    { account: sub, publicKey: 'U', upTo: 7, issuers, due: 0 },
  ]);
});

describe('a key whose replacement has to wait', () => {
  const pendingFor = (fields) => (t) => [{ ...revocationOf(t.record(TENANT), START, 1), ...fields }];
  const inSpec = (key, time) => (t) => void t.edit(ACCOUNT, SHARED, { revocations: { [key(t)]: time } });

  test.each([
    ['nothing ends it yet', true, nothing],
    ['only its earlier JWTs are to end', true, pendingFor({ upTo: START - 1 })],
    ['only another key is to end', true, pendingFor({ publicKey: crowd[0] })],
    ['that is scheduled already', false, (t) => [...pendingFor({ publicKey: crowd[0] })(t), ...pendingFor({})(t)]],
    ['the account refuses it', false, inSpec((t) => t.record(TENANT).publicKey, START)],
    ['a * covers it', false, inSpec(() => '*', START)],
    ['a * is too early for it', true, inSpec(() => '*', START - 1)],
    ['it is marked as revoked', false, nothing, { revoked: 'named' }],
    ['its account is unknown', false, nothing, { account: 'other' }],
  ])('when %s, is revoked after its grace period: %s', (_, revoked, prepare, fields) => {
    const t = setUp();
    const pending = prepare(t) ?? [];
    const { record } = revokeWithoutReplacement(recordOf(t, fields, pending), t.inputs());
    const entry = { publicKey: t.record(TENANT).publicKey, upTo: START, due: START + GRACE };
    expect(record.pending.slice(pending.length)).toMatchObject(revoked ? [entry] : []);
  });
});

describe('deleting a user', () => {
  const DELETED_AT = START + 10;
  const deleteAt = (t: Scene, name) => {
    t.editMetadata(USER, name, { deletionTimestamp: formatTime(DELETED_AT) });
    t.tick(500);
  };
  const successor = (t) => ({ account: t.claims(SHARED).sub, publicKey: crowd[0] });

  test.each([
    ['its JWT', (t) => recordOf(t), {}, [['own', START]]],
    [
      'its key up to the deletion, if the Secret is gone',
      (t) => recordOf(t),
      { intact: false },
      [['own', DELETED_AT + 1]],
    ],
    ['nothing that is revoked already', (t) => recordOf(t, { revoked: 'named' }), {}, []],
    [
      'a key that was only announced',
      (t) => recordOf(t, { successor: successor(t) }),
      {},
      [
        ['other', DELETED_AT + 1],
        ['own', START],
      ],
    ],
    [
      'nothing in an unknown account',
      (t) => recordOf(t, { successor: { account: 'A', publicKey: 'U' } }),
      {},
      [['own', START]],
    ],
    [
      'what was in its grace period',
      (t) => recordOf(t, {}, [{ ...revocationOf(t.record(TENANT), 7, 2e9), ...successor(t) }]),
      {},
      [
        ['other', 7],
        ['own', START],
      ],
    ],
  ])('revokes at once %s', (_, record, observed, expected) => {
    const t = setUp();
    deleteAt(t, TENANT);
    const entries = submitted(revokeOnDeletion(record(t), t.inputs(TENANT, observed)));
    const names = { [t.record(TENANT).publicKey]: 'own', [crowd[0]]: 'other' };
    expect(entries.map(({ publicKey, upTo }) => [names[publicKey], upTo])).toEqual(expected);
  });

  const refused = (reason, observedGeneration) => (t) =>
    t.report(USER, NEWCOMER, { ...stalled(reason), observedGeneration });

  test.each([
    ['it may have been written', true, nothing],
    ['the user waited for something else', true, (t) => t.report(USER, NEWCOMER, { observedGeneration: 1 })],
    ['an earlier spec was refused', true, refused('InvalidSpec', 0)],
    ['a write failed, and may have been stored', true, refused('WriteRefused', 1)],
    ['this spec was refused', false, refused('InvalidSpec', 1)],
    [
      'the finalizer, which comes first, is missing',
      false,
      (t) => t.editMetadata(USER, NEWCOMER, { finalizers: undefined }),
    ],
    ["somebody else's Secret is in the way", false, (t) => t.putSecret(NEWCOMER, {})],
    ['the account does not exist', false, (t) => t.edit(USER, NEWCOMER, { accountRef: { name: 'absent' } })],
    ['the account has no salt', false, (t) => t.editState(SHARED, { salt: undefined })],
    ['the namespace is not allowed', false, withdraw],
    [
      'the namespace is paused',
      false,
      (t) => t.report(ACCOUNT, SHARED, { pausedNamespaces: [{ namespace: 'tenant' }] }),
    ],
    ['the spec brings the key', false, (t) => t.edit(USER, NEWCOMER, { publicKey: crowd[0] })],
  ])('that has no record, when %s, revokes its first key: %s', (_, revoked, change) => {
    const t = setUp();
    t.cluster.apply(USER, NEWCOMER, user);
    const { publicKey } = t.crashAfterSecret(NEWCOMER);
    t.world.secrets.delete(NEWCOMER);
    change(t);
    deleteAt(t, NEWCOMER);
    expect(submitted(t.plan(USER, NEWCOMER))).toMatchObject(revoked ? [{ publicKey, upTo: DELETED_AT + 60 }] : []);
  });
});

test.each([
  ["its account's Secret", (t) => t.world.secrets.delete(SHARED)],
  ["the state in its account's Secret", (t) => t.editSecret(SHARED, { 'state.json': '' })],
  ['its NatsAccount', (t) => t.vanish(ACCOUNT, SHARED)],
])('a deleted user is revoked although its Secret is lost, and %s too', (_, damage) => {
  const t = setUp();
  const { publicKey, issuer } = t.record(TENANT);
  t.world.secrets.delete(TENANT);
  damage(t);
  t.cluster.delete(USER, TENANT);
  expect(submitted(t.plan(USER, TENANT))).toMatchObject([{ publicKey, issuers: [issuer] }]);
});

test('revoking an announced key leaves the record of the present one', () => {
  const t = setUp();
  const successor = { account: t.claims(SHARED).sub, publicKey: crowd[0] };
  const step = revokeSuccessor(recordOf(t, { successor }), t.inputs());
  expect([step.record.credential, submitted(step)[0].publicKey]).toEqual([t.record(TENANT), crowd[0]]);
});
