// Accounts that have no NatsAccount.
import { describe, expect, test } from 'vitest';
import {
  GRACE,
  NEIGHBOUR,
  OWN,
  ROOT,
  SHARED,
  START,
  type Scene,
  TENANT,
  actions,
  base64,
  crowd,
  effectsOf,
  setUp,
} from '../../../test/plans/fixture.ts';
import { ACCOUNT, OPERATOR, USER } from '../../api/kinds.ts';
import { formatTime } from '../../api/units.ts';
import { KeyPair } from '../../jwt/keys.ts';
import { decode } from '../../jwt/token.ts';
import { Verdict } from '../verdict.ts';
import { isLockedOut } from '../views/signed-account.ts';
import { findDetached, isSettled, planDetached } from './detached.ts';
import { revocationOf } from './record.ts';

const written = (plan) => effectsOf(plan, 'writeConfigMap').map(({ configMap }) => configMap.data);
const orphan = (t: Scene) => t.vanish(ACCOUNT, SHARED);
const deleteKeepingSeed = (t: Scene) => {
  t.editState(SHARED, { neverHadJetStream: undefined });
  t.cluster.delete(ACCOUNT, SHARED);
  t.pass();
};
const loseSecret = (name) => (t: Scene) => t.world.secrets.delete(name);

describe('a revocation for an account that', () => {
  const entryOf = (t: Scene) => revocationOf(t.record(TENANT), START, 0);
  const submit = (t: Scene, entry) => t.world.revocations.set(entry.account, new Map([[entry.publicKey, entry]]));

  test.each([
    ['is an orphan', 'record', [orphan]],
    ['is deleted, and whose seed was kept', 'tombstone', [deleteKeepingSeed]],
    ['is deleted, and whose seed has gone since', 'nowhere', [deleteKeepingSeed, loseSecret(SHARED)]],
    [
      "is deleted, and whose Secret is now another's",
      'nowhere',
      [deleteKeepingSeed, (t) => t.editSecret(SHARED, t.world.secrets.get(OWN).data)],
    ],
    ['has left no Secret', 'nowhere', [orphan, loseSecret(SHARED)]],
    [
      'has left a JWT that is not ours',
      'nowhere',
      [(t) => t.editSecret(SHARED, { 'key.jwt': base64(t.resign(SHARED, {}, KeyPair.generate('operator'))) }), orphan],
    ],
    ['nobody can sign for', 'nowhere', [orphan, loseSecret(ROOT)]],
  ])('%s is written to: %s', (_, place, changes) => {
    const t = setUp();
    const entry = entryOf(t);
    for (const change of changes) change(t);
    submit(t, entry);
    const data = written(planDetached(t.world, entry.account, t.now()));
    expect(data.map(({ deleteRequest }) => (deleteRequest ? 'tombstone' : 'record'))).toEqual(
      place === 'nowhere' ? [] : [place],
    );
    for (const { jwt } of data) expect(decode(jwt, 'account').nats.revocations).toEqual({ [entry.publicKey]: START });
    expect(isSettled(t.world, entry.account)(entry, t.now())).toBe(place === 'nowhere');
  });

  test('has an object is left to the plan of that', () => {
    const t = setUp();
    const entry = entryOf(t);
    submit(t, entry);
    expect([
      planDetached(t.world, entry.account, START).effects,
      isSettled(t.world, entry.account)(entry, START),
    ]).toEqual([[], false]);
  });

  test("is a tenant's, and has an object, is not settled until that has recorded it", () => {
    const t = setUp();
    const { sub } = t.claims(OWN);
    expect(isSettled(t.world, sub)({ publicKey: crowd[0], upTo: 1, issuers: [sub] }, START)).toBe(false);
  });

  test.each([
    ['is an orphan', orphan],
    ['is deleted', deleteKeepingSeed],
  ])('%s reaches the servers however many there are', (_, change) => {
    const t = setUp();
    const entry = entryOf(t);
    change(t);
    t.connect({ maxPayload: 4096 });
    t.world.revocations.set(
      entry.account,
      new Map(crowd.slice(0, 99).map((publicKey) => [publicKey, { ...entry, publicKey }])),
    );
    const [{ jwt }] = written(planDetached(t.world, entry.account, t.now()));
    expect([jwt.length < 4096, decode(jwt).nats.revocations]).toEqual([true, { '*': START }]);
  });

  test('is an orphan signs nothing if its JWTs have expired', () => {
    const t = setUp();
    const entry = { ...entryOf(t), validUntil: 1 };
    orphan(t);
    submit(t, entry);
    expect(planDetached(t.world, entry.account, START).effects).toEqual([]);
  });

  test('is an orphan builds on the last, one second later, so that whoever took the orphan over stays ahead', () => {
    const t = setUp();
    const [{ sub, iat }, keys] = [t.claims(SHARED), [TENANT, NEIGHBOUR].map((name) => t.record(name).publicKey)];
    orphan(t);
    for (const name of [TENANT, NEIGHBOUR]) {
      t.cluster.delete(USER, name);
      t.pass(100);
    }
    const { claims } = findDetached(t.world, sub);
    expect([claims.iat, Object.keys(claims.nats.revocations).sort(), isLockedOut(claims)]).toEqual([
      iat + 2,
      keys.sort(),
      false,
    ]);
  });
});

describe("a tenant's account that has vanished", () => {
  const vanish = (t: Scene) => t.vanish(ACCOUNT, OWN);
  const namesake = (t: Scene) => t.restore(ACCOUNT, OWN);
  const restoredOperator = (t: Scene) =>
    t.editMetadata(OPERATOR, ROOT, { uid: 'new', creationTimestamp: formatTime(START - 1) });
  const after = (seconds) => (t: Scene) => t.tick(seconds);
  const LOCKED = { does: ['writeConfigMap', 'deleteConfigMap'] };

  test.each([
    ['is locked out, and its record then goes', [vanish], LOCKED],
    [
      'is locked out although its Secret cannot be read',
      [
        vanish,
        (t) =>
          (t.world.liveSecret = () => {
            throw new Verdict('ReadRefused', '');
          }),
      ],
      LOCKED,
    ],
    ['is left alone if it has only lost its status', [(t) => t.report(ACCOUNT, OWN, { publicKey: undefined })], {}],
    ['is left alone while nobody can sign', [vanish, loseSecret(ROOT)], {}],
    [
      'is looked for again while its namespace cannot be read',
      [vanish, (t) => (t.world.visibility = () => 'refused')],
      { wakeAt: START + 15 },
    ],
    ['gets time if a namesake without status may be its restored self', [namesake], { wakeAt: START + GRACE }],
    ['is locked out when that time is over', [namesake, after(GRACE)], LOCKED],
    [
      'is locked out if the namesake has another key',
      [namesake, (t) => t.report(ACCOUNT, OWN, { publicKey: 'other' })],
      LOCKED,
    ],
    ['gets time to arrive after its operator was restored', [vanish, restoredOperator], { wakeAt: START - 1 + GRACE }],
    [
      'gets that time from the start of this process',
      [vanish, restoredOperator, (t) => (t.world.startedAt = START)],
      { wakeAt: START + GRACE },
    ],
    ['gets no more of it by a later namesake', [restoredOperator, after(50), namesake], { wakeAt: START - 1 + GRACE }],
    ['is locked out also when the NatsOperator is deleted', [vanish, (t) => t.vanish(OPERATOR, ROOT)], LOCKED],
    [
      'only loses its record if it has a tombstone',
      [vanish, (t, key) => t.world.configMaps.set(planDetached(t.world, key, START).effects[0].configMap)],
      { does: ['deleteConfigMap'] },
    ],
  ])('%s', (_, changes, { does = [], wakeAt }) => {
    const t = setUp();
    const { sub } = t.claims(OWN);
    for (const change of changes) change(t, sub);
    const plan = planDetached(t.world, sub, t.now());
    expect([actions(plan), plan.wakeAt]).toEqual([does, wakeAt]);
  });

  test('gets a lock-out that the servers can be sent, however long its list was', () => {
    const t = setUp();
    const { sub } = t.claims(OWN);
    const revocations = Object.fromEntries(crowd.slice(0, 99).map((key) => [key, 5]));
    t.editSecret(OWN, { 'key.jwt': base64(t.resign(OWN, { nats: { revocations } })) });
    t.connect({ maxPayload: 4096 });
    vanish(t);
    expect(written(planDetached(t.world, sub, START))[0].jwt.length).toBeLessThan(4096);
  });

  test('gets a lock-out that is later than any JWT the servers may have, and keeps its revocations and streams', () => {
    const t = setUp();
    const { sub } = t.claims(OWN);
    const nats = { revocations: { [crowd[0]]: 5 }, limits: { conn: -1, disk_storage: -1 } };
    t.editSecret(OWN, { 'key.jwt': base64(t.resign(OWN, { nats })) });
    vanish(t);
    const [{ jwt, purge, object }] = written(planDetached(t.world, sub, START));
    const claims = decode(jwt, 'account');
    expect([purge, object, claims.iat]).toEqual(['false', 'tenant/own', START + 300]);
    expect([claims.nats.revocations, claims.nats.limits]).toEqual([nats.revocations, { disk_storage: -1 }]);
  });
});
