// Which credentials that are seen in use are revoked.
import { describe, expect, test } from 'vitest';
import {
  GRACE,
  NEIGHBOUR,
  ROOT,
  SHARED,
  START,
  SYSTEM_USER,
  type Scene,
  TENANT,
  actions,
  setUp,
  shared,
  user,
} from '../../../test/plans/fixture.ts';
import { ACCOUNT, OPERATOR, USER } from '../../api/kinds.ts';
import { formatTime } from '../../api/units.ts';
import { KeyPair } from '../../jwt/keys.ts';
import { PlanBuilder } from '../plan.ts';
import { awaitingJudgement, credentialId, isOnRecord, planCredentialInUse } from './in-use.ts';

const vanish = (t) => t.world.objectsOf(USER).delete(TENANT);
const stranger = KeyPair.generate('user').publicKey;
const external = KeyPair.generate('account').publicKey;
const nothing = () => {};

test.each([
  { what: 'the recorded JWT', change: nothing, verdict: 'stays' },
  { what: 'an earlier renewal', change: nothing, seen: { age: 3 }, verdict: 'stays' },
  { what: 'a JWT whose user is gone', change: vanish, verdict: 'revoked' },
  { what: "another key under the user's name", change: nothing, seen: { publicKey: stranger }, verdict: 'revoked' },
  {
    what: 'an earlier JWT that allows something else',
    change: nothing,
    seen: { age: 3, claims: 'x' },
    verdict: 'revoked',
  },
  {
    what: 'a replaced JWT in its grace period',
    change: (t) => t.cluster.apply(USER, TENANT, { ...user, tags: ['edited'] }) ?? t.pass(),
    verdict: 'stays',
  },
  {
    what: 'a JWT that is in the Secret and not yet in status',
    change: (t) => t.world.objectsOf(USER).set({ ...t.world.user(TENANT), status: {} }),
    verdict: 'stays',
  },
  {
    what: 'the JWT of a namesake that is gone',
    change: (t) => {
      vanish(t);
      t.world.secrets.delete(TENANT);
      t.cluster.apply(USER, TENANT, user);
      t.pass();
    },
    verdict: 'revoked',
  },
  {
    what: 'a JWT by a key that is held elsewhere',
    change: (t) => t.cluster.apply(ACCOUNT, SHARED, { ...shared, signing_keys: [external] }) ?? t.pass() ?? vanish(t),
    seen: { issuer: external },
    verdict: 'stays',
  },
  {
    what: 'a JWT from before a restore that may yet bring its user',
    change: vanish,
    seen: { age: 999 },
    verdict: 'waits',
  },
  {
    what: 'the same, when the restore is over',
    change: (t) => vanish(t) ?? t.pass(121),
    seen: { age: 999 },
    verdict: 'revoked',
  },
  { what: 'a JWT from a namespace that cannot be read', change: vanish, visibility: 'refused', verdict: 'waits' },
  { what: 'a JWT from a namespace that is not watched', change: vanish, visibility: 'unwatched', verdict: 'stays' },
  {
    what: 'the same, where the account does not allow it',
    change: nothing,
    seen: { namespace: 'elsewhere' },
    visibility: 'unwatched',
    verdict: 'revoked',
  },
])('$what: $verdict', ({ change, seen: { age = 0, ...fields } = {}, visibility = 'visible', verdict }) => {
  const t = setUp();
  const { account, publicKey, issuer, iat, claims } = t.record(TENANT);
  change(t);
  t.world.visibility = () => visibility;
  const seen = { ...TENANT, publicKey, issuer, iat: iat - age, claims, seenAt: t.now(), ...fields };
  const { effects, wakeAt } = planCredentialInUse(t.world, account, seen, t.now());
  expect(effects.length > 0 ? 'revoked' : wakeAt ? 'waits' : 'stays').toBe(verdict);
  if (verdict === 'revoked')
    expect(effects).toMatchObject([{ account, revocation: { publicKey: seen.publicKey, upTo: seen.iat } }]);
});

describe('a JWT is on record', () => {
  const credential = {
    account: 'A',
    publicKey: 'U',
    issuer: 'S2',
    earlierIssuers: ['S1'],
    iat: 100,
    exp: 1000,
    claims: 'read',
  };
  const ending = { account: 'A', publicKey: 'U', upTo: 100 };
  const scoped = { scope: 'worker' };

  test.each([
    ['it is the recorded one', true, {}, {}],
    ['it is a later renewal', true, {}, { iat: 200, exp: 1100 }],
    ['it is of the same second and ends later', true, {}, { exp: 1100 }],
    ['it is an earlier renewal', true, {}, { iat: 99 }],
    ['it is earlier and ends later', false, {}, { iat: 99, exp: 1001 }],
    ['it is earlier and has no end', false, {}, { iat: 99, exp: undefined }],
    ['it allows something else', false, {}, { claims: 'write' }],
    ['the record is of another key', false, { publicKey: 'V' }, {}],
    ['the record is of another account', false, { account: 'B' }, {}],
    ['the record is revoked', false, { revoked: 'withdrawn' }, {}],
    ["it is by its scope's signer, whatever it claims", true, scoped, { claims: 'write' }],
    ['it is by an earlier signer of its scope', true, scoped, { issuer: 'S1' }],
    ['it is by the signer of another scope', false, scoped, { issuer: 'S3' }],
    ['it is about to be revoked', true, { revoked: 'named' }, {}, [{ ...ending, publicKey: 'V' }, ending]],
    ['only earlier ones are about to be revoked', false, { revoked: 'named' }, { iat: 101 }, [ending]],
    ['only another key is about to be revoked', false, { revoked: 'named' }, {}, [{ ...ending, publicKey: 'V' }]],
  ])('when %s: %s', (_, expected, recorded, seen, pending = []) => {
    expect(isOnRecord({ credential: { ...credential, ...recorded }, pending }, 'A', { ...credential, ...seen })).toBe(
      expected,
    );
  });
});

const seenOf = (t: Scene, name, fields = {}) => ({ ...name, ...t.record(name), seenAt: START, ...fields });
const arrival = (seconds) => (t: Scene) =>
  t.editMetadata(USER, NEIGHBOUR, { creationTimestamp: formatTime(START + seconds) });
const unsigned = (t: Scene) => t.report(ACCOUNT, SHARED, { jwt: undefined });

test.each([
  ['is revoked if it is as old as its account', 'revoked', { iat: START - 5 }, nothing],
  ['waits, if it is older, until no user has arrived for a while', START + 50 + GRACE, { iat: 1 }, arrival(50)],
  ['waits for an hour at most', START - 5 + 3600, { iat: 1 }, arrival(9999)],
  ['is revoked when the wait ends', 'revoked', { iat: 1 }, (t) => t.tick(GRACE - 5)],
  ['is left alone if it has expired', undefined, { exp: 1 }, nothing],
  [
    'is left alone if it is refused already',
    undefined,
    {},
    (t) => [t.edit(ACCOUNT, SHARED, { revocations: { '*': START } }), t.pass()],
  ],
  [
    "is left alone if its scope's key is held elsewhere",
    undefined,
    {},
    (t, { issuer }) => t.edit(ACCOUNT, SHARED, { scopes: [{}, { publicKey: issuer }] }),
  ],
  [
    "is revoked if only another scope's key is",
    'revoked',
    {},
    (t) => t.edit(ACCOUNT, SHARED, { scopes: [{ publicKey: external }] }),
  ],
  ['is looked at again while its account has no JWT', START + 15, {}, unsigned],
  ['is given up after a minute of that', undefined, {}, (t) => [unsigned(t), t.tick(60)]],
  ['is looked at again while its account is unknown', START + 15, {}, (t) => t.vanish(ACCOUNT, SHARED)],
])('a JWT whose user is gone %s', (_, outcome, fields, change) => {
  const t = setUp();
  const seen = seenOf(t, TENANT, { exp: START + 9999, ...fields });
  vanish(t);
  change(t, seen);
  const { effects, wakeAt } = planCredentialInUse(t.world, seen.account, seen, t.now());
  const revocation = {
    publicKey: seen.publicKey,
    upTo: seen.iat,
    validUntil: seen.exp,
    issuers: [seen.issuer],
    namespace: 'tenant',
  };
  const revoke = { action: 'revoke', account: seen.account, revocation };
  expect([effects, wakeAt]).toEqual(outcome === 'revoked' ? [[revoke], undefined] : [[], outcome]);
});

test.each([
  ['a JWT that it has outgrown stays', { claims: 'x' }, []],
  ['another key under its name is revoked', { publicKey: stranger }, ['revoke']],
])("of the account server's user, %s", (_, fields, expected) => {
  const t = setUp();
  const seen = seenOf(t, SYSTEM_USER, fields);
  expect(actions(planCredentialInUse(t.world, seen.account, seen, START))).toEqual(expected);
});

test.each([
  ['the system user', 'is gone', SYSTEM_USER, []],
  ['the system user', 'is being deleted', SYSTEM_USER, []],
  ['the system user', 'is there', SYSTEM_USER, ['revoke']],
  ['another user', 'is gone', TENANT, ['revoke']],
])('the JWT of %s, which is gone, while the NatsOperator %s', (_, state, name, expected) => {
  const t = setUp();
  const seen = seenOf(t, name);
  t.world.objectsOf(USER).delete(name);
  if (state === 'is gone') t.world.objectsOf(OPERATOR).delete(ROOT);
  if (state === 'is being deleted') t.cluster.delete(OPERATOR, ROOT);
  expect(actions(planCredentialInUse(t.world, seen.account, seen, START))).toEqual(expected);
});

test("in a namespace that is not watched, a scope's grant counts only for JWTs of that scope", () => {
  const t = setUp({ ...shared, scopes: [{ name: 'worker', allowedUserNamespaces: ['elsewhere'] }] });
  t.world.visibility = () => 'unwatched';
  const plans = t.keyring(SHARED).state.keys.map(({ publicKey: issuer }) => {
    const seen = seenOf(t, TENANT, { namespace: 'elsewhere', issuer });
    return planCredentialInUse(t.world, seen.account, seen, START);
  });
  expect(plans.map(actions)).toEqual([['revoke'], []]);
});

test.each([
  ['stays for a minute', 59, {}, true],
  ['then goes', 60, {}, false],
  ['goes once the account refuses the JWT', 0, { issuer: external }, false],
])("a report in an account's status %s", (_, age, fields, stays) => {
  const t = setUp();
  const status = { unrecordedCredentials: [seenOf(t, TENANT, fields)] };
  const builder = new PlanBuilder({ status }, START + age);
  const left = awaitingJudgement(builder, { status }, t.claims(SHARED));
  expect([left, builder.wakeAt]).toEqual(stays ? [status.unrecordedCredentials, START + 60] : [undefined, undefined]);
});

test.each([
  ['is gone', (t) => t.world.secrets.delete(SHARED)],
  ['has no state', (t) => t.editSecret(SHARED, { 'state.json': '' })],
  ['does not list the signer', (t) => t.editState(SHARED, { keys: [] })],
])("a JWT from a namespace that is not allowed is revoked although the account's Secret %s", (_, damage) => {
  const t = setUp();
  const seen = seenOf(t, TENANT, { namespace: 'elsewhere' });
  t.world.visibility = () => 'unwatched';
  damage(t);
  expect(actions(planCredentialInUse(t.world, seen.account, seen, START))).toEqual(['revoke']);
});

test('reports are told apart by account, key, signer and time', () => {
  const seen = { publicKey: 'U', issuer: 'S', iat: 1 };
  const ids = [{}, { publicKey: 'V' }, { issuer: 'T' }, { iat: 2 }].map((fields) =>
    credentialId('A', { ...seen, ...fields }),
  );
  expect(new Set([...ids, credentialId('B', seen)]).size).toBe(5);
});
