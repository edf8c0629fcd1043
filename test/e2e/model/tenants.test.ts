// Accounts and users outside the operator's namespace. A tenant writes only to objects and Secrets of its own.
import { describe, expect, test } from 'vitest';
import { KeyPair } from '../../../src/jwt/keys.ts';
import { decode, encode } from '../../../src/jwt/token.ts';
import { closed, eventually, sharedScenario, type KubeObject } from '../../testbed/index.ts';
import { accountClaims, calloutService, connectAs, flows, untilRefused } from './support.ts';

const limits = { conn: 3, subs: 10, payload: '4Ki', imports: 1, exports: 2, disk_storage: '1Mi', streams: 1 };
const planned = { conn: 3, subs: 10, payload: 4096, imports: 1, exports: 2, disk_storage: 2 ** 20, streams: 1 };

describe('tenants', () => {
  const label = (namespace: string, labels: object) =>
    t.admin.patch({ kind: 'Namespace', name: t.ns(namespace) }, { metadata: { labels } });
  const t = sharedScenario({ namespaces: ['main', 'listed', 'labelled', 'outside'] }, async (t) => {
    await t.apply(t.object('NatsAccountRule', 'plan', { limits }));
    await t.bootstrap({
      spec: {
        allowedAccountNamespaces: [t.ns('listed')],
        allowedAccountNamespaceSelector: { matchLabels: { 'nats-tenant': 'yes' } },
        tenantAccountRule: 'plan',
      },
    });
  });

  const tenant = (name: string, spec: object = {}, namespace = 'listed') =>
    t.account(name, { limits: undefined, allowedUserNamespaces: [t.ns(namespace)], ...spec }, namespace);
  const userOf = ({ metadata: { name, namespace } }: KubeObject, where = namespace) =>
    t.user(`${name}-user`, { accountRef: { name, namespace } }, where);
  const refusal = (object: KubeObject, reason: string, message: string | RegExp = '') =>
    t.condition(object, 'Ready', { status: 'False', reason, message });
  const limitsOf = async (account: KubeObject) => (await accountClaims(t, account)).nats.limits;
  const write = (account: KubeObject, data: Record<string, string>) =>
    t.patch(t.secretRef(account), { data: t.secretManifest('any', data).data });

  test('a namespace selector grants users, and a changed label revokes them', async () => {
    const matchExpressions = [{ key: 'team', operator: 'In', values: ['shop', 'web'] }];
    const account = await t.apply(
      t.account('selective', { allowedUserNamespaces: [], allowedUserNamespaceSelector: { matchExpressions } }),
    );
    const user = await t.apply(userOf(account, 'outside'));
    await refusal(user, 'NamespaceNotAllowed');
    await label('outside', { team: 'shop' });
    const creds = await t.creds(user);
    const connection = await t.nats.connect(creds);
    await label('outside', { team: 'other' });
    expect(await closed(connection)).toMatch(/revoked/i);
    await refusal(user, 'NamespaceNotAllowed');
    expect(await t.nats.admits(creds)).toBe(false);
  });

  test('an account in a namespace that is not granted gets nothing', async () => {
    const account = await t.apply(tenant('stranger', {}, 'outside'));
    await refusal(account, 'NamespaceNotAllowed', 'spec.allowedAccountNamespaces');
    expect(await t.find(t.secretRef(account))).toBeNull();
  });

  test('withdrawing a namespace locks its account out, and granting it again brings it back', async () => {
    await label('labelled', { 'nats-tenant': 'yes' });
    const account = await t.apply(tenant('guest', { exports: [{ subject: 'news', type: 'stream' }] }, 'labelled'));
    const user = await t.apply(userOf(account));
    const creds = await t.creds(user);
    const connection = await t.nats.connect(creds);
    const { publicKey } = (await t.get(account)).status;

    // Neither holds the lock-out back.
    await t.patch(account, { spec: { suspend: true, mappings: { a: [{ subject: 'b.$1' }] } } });
    await label('labelled', { 'nats-tenant': null });
    await closed(connection);
    await refusal(account, 'NamespaceNotAllowed');
    expect(await t.nats.admits(creds)).toBe(false);
    expect((await accountClaims(t, account)).nats.exports).toBeUndefined();

    await t.patch(account, { spec: { suspend: null, mappings: null } });
    await label('labelled', { 'nats-tenant': 'yes' });
    expect((await t.ready(account)).status.publicKey).toBe(publicKey);
    await eventually(async () => t.nats.admits(await t.creds(user)));
  });

  test('an account cannot exceed the plan, by its fields, by tiers or by a rule of its own', async () => {
    const greedy = { conn: -1, leaf: 5, subs: 99, payload: -1, wildcards: true, mem_storage: -1, streams: 0 };
    const [, inline, ...others] = await t.apply([
      t.object('NatsAccountRule', 'plan', { limits: greedy }, 'listed'),
      t.object('NatsAccount', 'inline', { ...tenant('inline').spec, limits: greedy }, 'listed'),
      tenant('own-rule', { ruleRef: { name: 'plan' } }),
      tenant('preset', { ruleRef: { name: 'default-account' } }),
      tenant('tiers', {
        ruleRef: { name: 'default-account' },
        limits: { tiered_limits: { R1: { disk_storage: -1 } } },
      }),
    ]);
    await t.condition(inline, 'Ready', {
      message: "spec.limits.conn: exceeds the operator's quota for tenants, so it is 3",
    });
    for (const account of [inline, ...others]) expect(await limitsOf(await t.ready(account))).toEqual(planned);

    const creds = await t.creds(await t.apply(userOf(inline)));
    const manager = await (await t.nats.connect(creds)).jetstreamManager();
    await manager.streams.add({ name: 'ONE' });
    await expect(manager.streams.add({ name: 'TWO' })).rejects.toThrow('maximum number of streams');
    await Promise.all([t.nats.connect(creds), t.nats.connect(creds)]);
    expect(await t.nats.admits(creds)).toBe(false);
  });

  test("an account cannot name another namespace's Secret, or somebody's public key", async () => {
    const victim = await t.ready(await t.apply(t.account('victim')));
    const named = { keys: { identitySecretRef: { name: 'victim', namespace: t.ns() } } };
    await expect(t.apply(tenant('far', named))).rejects.toThrow('namespace');
    await refusal(await t.apply(tenant('near', { keys: { identitySecretRef: { name: 'victim' } } })), 'SecretNotFound');
    await refusal(
      await t.apply(tenant('by-key', { publicKey: victim.status.publicKey })),
      'InvalidSpec',
      'spec.publicKey',
    );
    await refusal(
      await t.apply(tenant('bundled', { leafBundles: [{ name: 'site' }] })),
      'InvalidSpec',
      'spec.leafBundles',
    );
  });

  test('nothing in the system account is open to a tenant', async () => {
    const system = await t.ready({ kind: 'NatsAccount', name: 'root-system' });
    const accountRef = { name: 'root-system', namespace: t.ns() };
    const service = { subject: '$SYS.REQ.ACCOUNT.*.CONNZ', type: 'service' };
    for (const [name, exporter] of Object.entries({
      named: { accountRef },
      keyed: { account: system.status.publicKey },
    })) {
      const account = await t.apply(tenant(`sys-${name}`, { imports: [{ ...service, ...exporter }] }));
      await refusal(account, 'InvalidSpec', 'cannot import from the system account');
    }
    await refusal(await t.apply(t.user('root-jwt', { accountRef }, 'listed')), 'NamespaceNotAllowed');

    const namesake = await t.ready(await t.apply(tenant('root-system')));
    expect(namesake.status.publicKey).not.toBe(system.status.publicKey);
    expect(await limitsOf(namesake)).toEqual(planned);
    const connection = await connectAs(t, userOf(namesake));
    await expect(connection.request('$SYS.REQ.CLAIMS.LIST', '', { timeout: 30_000 })).rejects.toThrow('503');
  });

  test("a tenant's auth callout cannot place a client in the system account", async () => {
    const system = (await t.ready({ kind: 'NatsAccount', name: 'root-system' })).status.publicKey;
    const [signer, serviceKey] = [KeyPair.generate('account'), KeyPair.generate('user')];
    const authorization = { auth_users: [serviceKey.publicKey], allowed_accounts: ['*'] };
    const account = await t.ready(
      await t.apply(tenant('callout', { authorization, signing_keys: [signer.publicKey] })),
    );
    const own = account.status.publicKey;
    const service = await calloutService(t, account, serviceKey, signer, (name) => (name === 'own' ? own : system));
    const sentinel = await t.creds(await t.apply(userOf(account)));
    await expect(t.nats.connect(sentinel, { name: 'system' })).rejects.toThrow(/authorization violation/i);
    await t.nats.connect(sentinel, { name: 'own' });
    expect(service.getReceived()).toBe(2);
  });

  test('an import that was signed before its exporter was known as the system account is taken out', async () => {
    const key = KeyPair.generate('account');
    await t.apply(
      t.operator('second', { systemAccountRef: { name: 'adopted' }, allowedAccountNamespaces: [t.ns('listed')] }),
    );
    const operatorRef = { name: 'second', namespace: t.ns() };
    const imports = [{ account: key.publicKey, subject: 'monitor', type: 'service' }];
    const early = await t.ready(await t.apply(t.account('early', { operatorRef, imports }, 'listed')));
    await t.apply([
      t.secretManifest('adopted-seed', { 'seed.nk': key.seed }),
      t.account('adopted', { operatorRef, keys: { identitySecretRef: { name: 'adopted-seed' } } }),
    ]);
    await refusal(early, 'InvalidSpec', 'cannot import from the system account');
    expect((await accountClaims(t, early)).nats.imports).toBeUndefined();
  });

  test("another account's JWT and key in its own Secret gain a tenant nothing", async () => {
    const victim = await t.ready(await t.apply(t.account('neighbour')));
    const bystander = await connectAs(t, userOf(victim));
    const own = await t.ready(await t.apply(tenant('swapper')));
    const foreign = { 'key.jwt': victim.status.jwt, 'key.pub': victim.status.publicKey };
    await write(own, foreign);
    await eventually(async () => expect((await t.secret(own))['key.jwt']).toBe(own.status.jwt));

    // The same before the account exists: with no seed, and with a seed of its own.
    const seeds = { seedless: {}, seeded: { 'seed.nk': KeyPair.generate('account').seed } };
    const planted: KubeObject[] = [];
    for (const [name, seed] of Object.entries(seeds)) {
      await t.apply({
        ...t.secretManifest(name, { ...foreign, ...seed }, 'listed'),
        type: 'deinstapel.de/nats-account',
      });
      planted.push(
        await t.apply(tenant(name, { deletionPolicy: 'Purge', revocations: { '*': '2100-01-01T00:00:00Z' } })),
      );
      await t.condition(planted.at(-1)!, 'Ready', { status: 'False' });
      expect((await t.get(planted.at(-1)!)).status.jwt).toBeUndefined();
    }
    await Promise.all([own, ...planted].map((account) => t.delete(account).then(() => t.gone(account))));
    await t.operatorProcess.idle();
    expect(t.nats.server().storedJwt(victim.status.publicKey)).toBe(victim.status.jwt);
    expect(await flows(bystander, 'alive', bystander)).toBe(true);
  });

  test('a JWT that it signed itself, or an edited state.json, gains a tenant nothing', async () => {
    const exports = [{ subject: 'secret', type: 'stream', allowedAccounts: [] }];
    const exporter = await t.ready(await t.apply(t.account('vault', { exports })));
    const imports = [{ accountRef: { name: 'vault', namespace: t.ns() }, subject: 'secret', type: 'stream' }];
    const account = await t.apply(tenant('editor', { imports }));
    await refusal(account, 'ImportUnresolved');
    const secret = await t.secret(account);
    const [claims, state] = [decode(secret['key.jwt']!, 'account'), JSON.parse(secret['state.json']!)];
    const vaultKey = exporter.status.signingKey;
    state.grants = [{ type: 'stream', subject: 'secret', account: claims.sub, iat: claims.iat }];
    state.keys.push({ slot: 'signing', name: 'primary', publicKey: vaultKey, addedAt: 1 });
    state.signers.signing = vaultKey;
    const forged = { ...claims, iat: claims.iat + 100, nats: { ...claims.nats, limits: { conn: -1 } } };
    await write(account, {
      'state.json': JSON.stringify(state),
      'key.jwt': encode(forged, KeyPair.generate('operator')),
    });
    await eventually(async () => expect((await t.secret(account))['key.jwt']).toBe((await t.get(account)).status.jwt));
    await t.operatorProcess.idle();

    const { nats } = await accountClaims(t, account);
    expect([nats.limits, nats.imports]).toEqual([planned, undefined]);
    expect(nats.signing_keys).not.toContain(vaultKey);
    expect((await t.ready(exporter)).status.jwt).toBe(exporter.status.jwt);
  });

  // Last, because it changes the plan of all.
  test('a plan that shrinks reaches an invalid spec, and an older JWT does not undo it', async () => {
    const exports = ['a', 'b'].map((subject) => ({ subject, type: 'stream' }));
    const account = await t.apply(tenant('shrunk', { exports }));
    const creds = await t.creds(await t.apply(userOf(account)));
    const connections = [await t.nats.connect(creds), await t.nats.connect(creds)];
    const older = await t.secret(account);
    await refusal(await t.patch(account, { spec: { mappings: { a: [{ subject: 'b.$1' }] } } }), 'InvalidSpec');

    await t.patch({ kind: 'NatsAccountRule', name: 'plan' }, { spec: { limits: { conn: 1, exports: 1 } } });
    await eventually(() => connections.filter((connection) => connection.isClosed()).length === 1);
    const shrunk = await eventually(async () => {
      const claims = await accountClaims(t, account);
      expect(claims.nats).toMatchObject({ limits: { ...planned, conn: 1, exports: 1 }, exports: [exports[0]] });
      return claims;
    });

    await write(account, older);
    await eventually(async () => expect(decode((await t.secret(account))['key.jwt']!).nats).toEqual(shrunk.nats));
    await untilRefused(t, creds);

    await t.delete({ kind: 'NatsAccountRule', name: 'plan' });
    await refusal(await t.apply(tenant('unplanned')), 'RuleNotFound');
    expect(await limitsOf(account)).toEqual(shrunk.nats.limits);
  });
});
