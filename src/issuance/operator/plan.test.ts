// The operator: servers cannot reload its JWT, so that changes only when it must, and its keys only as servers learn them.
import { describe, expect, test } from 'vitest';
import {
  GRACE,
  OWN,
  ROOT,
  SHARED,
  SYSTEM,
  SYSTEM_USER,
  type Scene,
  TENANT,
  base64,
  crowd,
  effectsOf,
  setUp,
} from '../../../test/plans/fixture.ts';
import { ACCOUNT, OPERATOR, USER } from '../../api/kinds.ts';
import { secretText } from '../../api/objects.ts';
import { findCondition } from '../../api/status.ts';
import { ACCOUNT_SERVER_PERMISSIONS } from '../../api/system-user.ts';
import { KeyPair } from '../../jwt/keys.ts';
import { decode, encode } from '../../jwt/token.ts';
import { describeProblems } from '../verdict.ts';

const edit = (fields) => (t: Scene) => t.edit(OPERATOR, ROOT, fields);
const status = (t: Scene) => t.status(OPERATOR, ROOT);
const claims = (t: Scene) => decode(status(t).jwt, 'operator');
const condition = (t: Scene, type) => findCondition(status(t), type);
const CONFIG = { ...ROOT, name: 'root-server-config' };
const authConf = (t: Scene) => secretText(t.world.secrets.get(CONFIG), 'auth.conf');
const deliverAll = (t: Scene) => t.deliver(SYSTEM, SHARED, OWN);
const signing = (...names) => edit({ keys: { signing: names.map((name) => ({ name })) } });
const stranger = KeyPair.generate('operator');

test('a rotation to a new key', () => {
  const t = setUp();
  const old = status(t).signingKey;
  t.connect();
  for (const [step, act, ...expected] of [
    // What happens, then: Rotating, RestartRequired, who signs accounts, and whether the old key is listed.
    ['the new key is listed', signing('next', 'spare'), 'WaitingForTrust', 'True', 'old', true],
    ['no time is long enough without a restart', () => t.tick(86_400), 'WaitingForTrust', 'True', 'old', true],
    ['the servers restart, and accounts are signed again', () => t.connect(), 'Resigning', 'False', 'new', true],
    ['the servers confirm every account', deliverAll, 'Draining', 'False', 'new', true],
    ['the grace period ends', () => t.tick(GRACE), undefined, 'True', 'new', false],
    ['the servers restart again', () => t.connect(), undefined, 'False', 'new', false],
  ]) {
    act(t);
    t.pass(1);
    const signer = t.claims(OWN).iss === old ? 'old' : 'new';
    const listed = claims(t).nats.signing_keys.includes(old);
    expect([condition(t, 'Rotating')?.reason, condition(t, 'RestartRequired').status, signer, listed], step).toEqual(
      expected,
    );
    const announcesRestart = condition(t, 'RestartRequired').message.includes('still lists an old signing key');
    if (signer === 'new') expect(announcesRestart, step).toBe(listed);
  }
});

test('the restart for a new spare key says that it does not end the key that is on its way out', () => {
  const t = setUp();
  t.connect();
  deliverAll(t);
  signing('spare', 'next')(t);
  t.pass(1);
  expect(condition(t, 'RestartRequired').message).toMatch(/^Restart .* still lists an old signing key/);
});

test.each([
  ['the spare key, which every server has had from the start, signs at once', 'spare', false],
  ['a new key never signs', 'next', true],
])('with no account server, %s, and the old one stays listed', (_, name, keepsSigning) => {
  const t = setUp();
  const old = status(t).signingKey;
  signing(name)(t);
  t.pass(1, 86_400);
  expect([t.claims(OWN).iss === old, claims(t).nats.signing_keys.includes(old)]).toEqual([keepsSigning, true]);
  expect(condition(t, 'Rotating').message).toContain('spec.servers');
});

test.each([
  ['the allowed namespaces', false, { allowedAccountNamespaces: ['tenant', 'more'] }],
  ['the resolver', false, { resolver: { type: 'memory' } }],
  ['the order of its keys', false, { keys: { signing: [{ name: 'spare' }, { name: 'primary' }] } }],
  ['its name', true, { name: 'Root' }],
  ['its audience', true, { aud: 'x' }],
  ['its tags', true, { tags: ['a'] }],
  ['a key that is held elsewhere', true, { signing_keys: [stranger.publicKey] }],
  ['strict signing', true, { strict_signing_key_usage: true }],
])('an edit of %s changes the JWT: %s', (_, changes, fields) => {
  const t = setUp();
  const before = claims(t);
  edit(fields)(t);
  t.pass(0);
  expect([claims(t).iat - before.iat, t.events(ROOT).includes('Reissued')]).toEqual([Number(changes), changes]);
  expect(authConf(t)).toContain(`operator: ${status(t).jwt}\n`);
});

test.each([
  ['a ttl for a full resolver', edit({ resolver: { ttl: '1h' } }), /^InvalidSpec: spec.resolver.ttl: .*cache/],
  [
    'hard_delete without allow_delete',
    edit({ resolver: { hard_delete: true, allow_delete: false } }),
    /^InvalidSpec: spec.resolver.hard_delete: /,
  ],
  ['a signing key of another kind', edit({ signingKeys: [crowd[0]] }), /^InvalidSpec: spec.signingKeys\[0\]: /],
  [
    'another system account',
    (t) => edit({ system_account: t.claims(SHARED).sub })(t),
    /^InvalidSpec: spec.system_account: .*systemAccountRef/,
  ],
  [
    'a system account with JetStream',
    (t) => [
      t.edit(ACCOUNT, SHARED, { limits: { disk_storage: 1 } }),
      t.pass(),
      edit({ systemAccountRef: { name: 'shared' } })(t),
    ],
    /^InvalidSpec: spec.systemAccountRef: .*JetStream/,
  ],
  [
    "another operator's system account",
    (t) => [
      t.cluster.apply(ACCOUNT, { ...ROOT, name: 'x' }, { operatorRef: { name: 'other' } }),
      edit({ systemAccountRef: { name: 'x' } })(t),
    ],
    /^InvalidSpec: spec.systemAccountRef: .*another operator/,
  ],
  ['no Secret', (t) => t.world.secrets.delete(ROOT), /^SeedMissing: .*restore/],
  ['a swapped seed', (t) => t.editSecret(ROOT, { 'seed.nk': base64(stranger.seed) }), /^SeedMissing: .*another seed/],
  ['an edit while it is suspended', edit({ suspend: true, name: 'new' }), /^Suspended: spec.suspend: /],
])('with %s, it keeps its JWT and auth.conf, and is told why', (_, change, verdict) => {
  const t = setUp();
  const before = [status(t).jwt, authConf(t)];
  change(t);
  t.pass();
  expect(t.verdict(OPERATOR, ROOT)).toMatch(verdict);
  expect([status(t).jwt, authConf(t)]).toEqual(before);
});

test('a restore keeps the JWT, and one that forgot the seed makes no new identity', () => {
  const t = setUp();
  const { jwt } = status(t);
  t.restore(OPERATOR, ROOT);
  t.pass();
  expect(status(t).jwt).toBe(jwt);
  t.restore(OPERATOR, ROOT);
  t.world.secrets.delete(ROOT);
  t.pass();
  expect([t.verdict(OPERATOR, ROOT), t.world.secrets.get(ROOT)]).toEqual([
    expect.stringMatching(/^SeedMissing: .*had an identity/),
    undefined,
  ]);
});

test.each([
  ['a key that it lists', [{ name: 'a', secretRef: { name: 'given' } }], /^Issued/],
  ['a key that it does not list', [{ name: 'a' }], /^InvalidSpec: spec.keys.signing\[0\]: .*does not list/],
  ['no key', undefined, /^InvalidSpec: spec.keys.signing: .*secretRef/],
])('an operator whose JWT was signed elsewhere, with %s', (_, keys, verdict) => {
  const t = setUp();
  const [name, signer] = [{ namespace: 'second', name: 'op' }, KeyPair.generate('operator')];
  const jwt = encode(
    { sub: stranger.publicKey, iat: 1, nats: { type: 'operator', signing_keys: [signer.publicKey] } },
    stranger,
  );
  t.putSecret({ ...name, name: 'given' }, { 'key.jwt': jwt, 'seed.nk': signer.seed });
  t.cluster.apply(OPERATOR, name, { keys: { jwtSecretRef: { name: 'given' }, signing: keys } });
  t.pass();
  expect(t.verdict(OPERATOR, name)).toMatch(verdict);
  expect(t.status(OPERATOR, name).jwt).toBe(t.reason(OPERATOR, name) === 'Issued' ? jwt : undefined);
});

describe('auth.conf', () => {
  const preloaded = (t: Scene, text) =>
    [SYSTEM, SHARED, OWN].filter((name) => text.includes(t.status(ACCOUNT, name).jwt));

  test.each([
    [
      'the default resolver',
      undefined,
      [SYSTEM],
      /resolver {\s+type: full\s+dir: '.\/jwt'\s+allow_delete: true\s+interval: "2m"\s+timeout: "5s"\s+}/,
    ],
    [
      'a cache',
      { type: 'cache', ttl: '1d', limit: 5, dir: 'a"$b' },
      [SYSTEM],
      /type: cache\s+dir: "a\\x22\\x24b"\s+timeout: "5s"\s+limit: 5\s+ttl: "86400s"/,
    ],
    ['a memory resolver', { type: 'memory' }, [SYSTEM, SHARED, OWN], /^resolver: MEMORY$/m],
  ])('for %s', (_, resolver, accounts, text) => {
    const t = setUp();
    edit({ resolver })(t);
    t.pass();
    expect(authConf(t)).toMatch(text);
    expect(preloaded(t, authConf(t))).toEqual(accounts);
  });

  test("follows the system account's revocations while the spec is at fault", () => {
    const t = setUp();
    edit({ resolver: { ttl: '1h' } })(t);
    t.edit(ACCOUNT, SYSTEM, { revocations: { [crowd[0]]: 5 } });
    t.pass();
    expect(preloaded(t, authConf(t))).toEqual([SYSTEM]);
  });

  test("of a leaf bundle has the accounts that name it, never a tenant's, and is emptied when none does", () => {
    const t = setUp();
    const bundle = () => preloaded(t, t.world.configMap({ ...ROOT, name: 'root-leaf-edge' }).data['auth.conf']);
    for (const name of [SHARED, OWN]) t.edit(ACCOUNT, name, { leafBundles: [{ name: 'edge' }] });
    t.pass();
    expect(bundle()).toEqual([SYSTEM, SHARED]);
    t.edit(ACCOUNT, SHARED, { leafBundles: undefined });
    t.pass();
    expect(t.world.configMap({ ...ROOT, name: 'root-leaf-edge' }).data['auth.conf']).not.toContain(
      t.claims(SHARED).sub,
    );
  });
});

test('deleting it keeps its Secrets and every JWT, and users can still be revoked', () => {
  const t = setUp();
  const [before, conf, system] = [t.record(TENANT), authConf(t), t.claims(SYSTEM)];
  t.cluster.delete(OPERATOR, ROOT);
  t.pass();
  expect([authConf(t), decode(t.keyring(SYSTEM).jwt), t.admits(before)]).toEqual([conf, system, true]);
  t.cluster.delete(USER, TENANT);
  t.pass();
  expect(t.admits(before)).toBe(false);
});

test("a memory resolver's auth.conf leaves out the largest tenant's account, and says so", () => {
  const t = setUp();
  edit({ resolver: { type: 'memory' } })(t);
  for (const [name, bytes] of [
    [SHARED, 450_000],
    [OWN, 325_000],
  ]) {
    t.report(ACCOUNT, name, { jwt: t.resign(name, { nats: { description: 'x'.repeat(bytes) } }) });
  }
  const plan = t.plan(OPERATOR, ROOT);
  const text = secretText(effectsOf(plan, 'writeSecret').at(-1).secret, 'auth.conf');
  expect([SHARED, OWN].map((name) => text.includes(t.status(ACCOUNT, name).publicKey))).toEqual([true, false]);
  expect(describeProblems(plan.warnings)).toMatch(/^spec.resolver.type: .*tenant\/own; use a full resolver/);
});

test("the system account admits no bearer JWT, and only users of the operator's namespace", () => {
  const t = setUp();
  expect(t.world.account(SYSTEM).spec.allowedUserNamespaces).toEqual(['nats']);
  expect(t.claims(SYSTEM).nats.limits).toEqual({ conn: -1, subs: -1, data: -1, payload: -1, disallow_bearer: true });
  expect(t.userClaims(SYSTEM_USER).nats).toMatchObject({
    subs: -1,
    data: -1,
    payload: -1,
    pub: ACCOUNT_SERVER_PERMISSIONS.pub,
  });
});

test("the account server's user gets back what it needs, and keeps what it was given besides", () => {
  const t = setUp();
  t.edit(USER, SYSTEM_USER, { permissions: { pub: { allow: ['extra'] } } });
  t.pass();
  expect(t.userClaims(SYSTEM_USER).nats.pub.allow).toEqual(['extra', ...ACCOUNT_SERVER_PERMISSIONS.pub.allow]);
});

test.each([
  ['reaches NATS', (t) => t.connect(), { status: 'True', reason: 'Connected' }],
  [
    'does not',
    (t) => t.report(OPERATOR, ROOT, { accountServer: { connected: false, message: 'timeout' } }),
    { status: 'False', reason: 'NotConnected', message: 'timeout' },
  ],
])('Connected shows an account server that %s', (_, change, expected) => {
  const t = setUp();
  change(t);
  t.pass();
  expect(condition(t, 'Connected')).toMatchObject(expected);
});

test('a server that lags is named, in one event', () => {
  const t = setUp();
  t.connect({ operatorJwtId: 'older' });
  t.pass(5, 5);
  expect(condition(t, 'RestartRequired')).toMatchObject({
    reason: 'OperatorJwtChanged',
    message: expect.stringContaining('Restart n1'),
  });
  expect(t.events(ROOT)).toEqual(['RestartRequired']);
});
