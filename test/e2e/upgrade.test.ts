// From the last release to today's code, with clients connected. The tests run in order.
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { generateIdentity, identityToRecipient } from 'age-encryption';
import type { NatsConnection } from 'nats';
import { describe, expect, test } from 'vitest';
import { KeyPair } from '../../src/jwt/keys.ts';
import {
  bundle,
  canPublish,
  closed,
  eventually,
  NatsCluster,
  readManifests,
  repositoryPath,
  run,
} from '../testbed/index.ts';
import { type Scenario, sharedScenario, temporaryDirectory } from '../testbed/index.ts';
import { makeInstallation } from './released/installation.ts';
import { buildRelease, withoutHistory } from './released/release.ts';
import { undisturbed } from './released/traffic.ts';

/** It gains the subjects that today's account server needs, so its JWT changes. */
const SYSTEM_USER = 'root-jwt';

/** Installs the CRDs and roles of a source tree, and waits until the API server goes by its schemas. */
async function installFrom(t: Scenario, root: string): Promise<void> {
  const crds = readManifests(join(root, 'crds'));
  await t.cluster.installCrds(crds);
  await t.admin.applyFiles(join(root, 'config/default/rbac.yaml'));
  await eventually(async () => {
    const { components } = await t.admin.request('GET', '/openapi/v3/apis/nats.deinstapel.de/v1alpha1');
    for (const { spec } of crds) {
      const served = components.schemas[`de.deinstapel.nats.v1alpha1.${spec.names.kind}`].properties;
      const wanted = spec.versions[0].schema.openAPIV3Schema.properties;
      for (const part of ['spec', 'status'])
        expect(Object.keys(served[part].properties).sort()).toEqual(Object.keys(wanted[part].properties).sort());
    }
  });
}

describe.skipIf(withoutHistory)('an upgrade from the last release', () => {
  const folder = temporaryDirectory('upgrade');
  const connections = new Map<string, NatsConnection>();
  let released: string;
  let valid: Record<string, string>;
  let revoked: Record<string, string>;
  let deletedAccount: string;
  let before: Record<string, string>;
  let writesOfUpgrade: string[];
  let signaturesOfUpgrade: number;

  const command = (executable: string, args: string[]) =>
    run(process.execPath, [executable, ...args], { cwd: folder, env: { KUBECONFIG: t.cluster.kubeconfig } });

  /** Every seed, key, JWT and configuration, and the records of deleted accounts. */
  async function issued(): Promise<Record<string, string>> {
    const entries = (await t.list()).flatMap(({ kind, metadata, status }) =>
      ['publicKey', 'jwt'].map((field) => [`${kind} ${metadata.name} ${field}`, status[field]]),
    );
    for (const { kind, metadata, data = {} } of await t.list('Secret', 'ConfigMap'))
      entries.push(...Object.entries(data).map(([key, value]) => [`${kind} ${metadata.name} ${key}`, value]));
    // The two files of bookkeeping may gain fields.
    const changes = new RegExp(`${SYSTEM_USER} (jwt|key.jwt|user.creds)$|state.json$|revocations.json.gz$`);
    return Object.fromEntries(entries.filter(([name, value]) => value && !changes.test(name)));
  }

  async function settled(): Promise<void> {
    await eventually(async () => {
      expect((await t.get({ kind: 'NatsOperator', name: 'root' })).status.accountServer.connected).toBe(true);
    });
    for (const object of await t.list()) {
      if (object.metadata.name === 'audit') await t.condition(object, 'Reconciling', { reason: 'ImportUnresolved' });
      else await t.ready(object);
    }
    await t.operatorProcess.idle();
  }

  async function expectSameAccess(): Promise<void> {
    for (const [name, creds] of Object.entries(valid)) expect(await t.nats.admits(creds), name).toBe(true);
    for (const [name, creds] of Object.entries(revoked)) expect(await t.nats.admits(creds), name).toBe(false);
    // Not by a login, for which the server would look for the account for seconds.
    expect(t.nats.server().storedJwt(deletedAccount)).toBeNull();
  }

  /** Each client sends to itself, and one of them across a private export too. */
  function withTraffic(work: () => Promise<void>): Promise<void> {
    const clients = Object.keys(valid).filter((name) => name !== SYSTEM_USER);
    const flows = clients.map((name, index) => {
      return { from: connections.get(name)!, to: connections.get(name)!, subject: `orders.${index}` };
    });
    flows.push({ from: connections.get('plain')!, to: connections.get('billing')!, subject: 'orders.shared' });
    return undisturbed(t.nats, flows, revoked, work);
  }

  const signatures = async () => (await t.operatorProcess.metrics()).sum('nats_jwt_signatures_total');

  const options = { dedicated: true, controllerManager: false, start: false, revokeAfter: '0s' };
  const t = sharedScenario({ ...options, namespaces: ['main', 'team'] }, async (t) => {
    const release = await buildRelease();
    released = release.bundle;
    await installFrom(t, release.root);
    t.operatorProcess.options.bundle = released;
    await t.operatorProcess.start();
    ({ valid, revoked, deletedAccount } = await makeInstallation(t));
    await settled();
    await expectSameAccess();
    for (const [name, creds] of Object.entries(valid)) connections.set(name, await t.nats.connect(creds));
    before = await issued();
    const identity = await generateIdentity();
    writeFileSync(join(folder, 'key.txt'), identity);
    await command(released, ['backup', 'saved.age', '-r', await identityToRecipient(identity)]);
  });

  test('loses no message and admits nobody that was revoked', () =>
    withTraffic(async () => {
      expect(await t.operatorProcess.stop()).toBe(0);
      const earlier = (await t.writes()).length;
      await installFrom(t, repositoryPath());
      t.operatorProcess.options.bundle = bundle;
      await t.operatorProcess.start();
      // A new user shows that today's code has been through everything, and delivers.
      expect(await t.nats.admits(await t.creds(await t.apply(t.user('newcomer'))))).toBe(true);
      await settled();
      writesOfUpgrade = (await t.writes())
        .slice(earlier)
        .filter(({ resource }) => resource !== 'events')
        .map(({ resource, name = '' }) => `${resource} ${name}`);
      signaturesOfUpgrade = await signatures();
    }));

  test('signs only the system user and the new one, and writes only what the last release did not keep', () => {
    expect(signaturesOfUpgrade).toBe(2);
    const needed = [
      `(natsusers|secrets) (${SYSTEM_USER}|newcomer)`,
      // The servers' URLs and limits.
      '(natsoperators|secrets) root',
      // The last `rotate` annotation that was acted on.
      'secrets rotated',
      // The record of the tenant's account.
      `configmaps nats-account-${before['NatsAccount tenant publicKey']!.toLowerCase()}`,
    ];
    expect(writesOfUpgrade).toContain('secrets newcomer');
    expect(writesOfUpgrade.filter((write) => !new RegExp(`^(${needed.join('|')})$`).test(write))).toEqual([]);
  });

  test('keeps every key, JWT and auth.conf byte for byte', async () => {
    expect(Object.keys(before)).toEqual(
      expect.arrayContaining(['NatsOperator root jwt', 'Secret root-server-config auth.conf', 'Secret orphan seed.nk']),
    );
    expect(await issued()).toMatchObject(before);
  });

  test("admits and refuses as before, also the system user's old credentials", expectSameAccess);

  test('keeps connections open, and imports as they were granted', async () => {
    for (const [name, connection] of connections) await expect(connection.flush(), name).resolves.toBeUndefined();
    const [granted, withdrawn] = ['billing', 'audit'].map((name) => connections.get(name)!.subscribe('orders.>'));
    for (const name of ['billing', 'audit']) await connections.get(name)!.flush();
    expect(await canPublish(connections.get('plain')!, 'orders.new')).toBe(true);
    for (const name of ['billing', 'audit']) await connections.get(name)!.flush();
    expect([granted!.getReceived(), withdrawn!.getReceived()]).toEqual([1, 0]);
  });

  test('a further restart writes nothing', async () => {
    const versions = async () =>
      (await t.list('NatsOperator', 'NatsAccount', 'NatsUser', 'Secret', 'ConfigMap')).map(
        ({ kind, metadata }) => `${kind} ${metadata.name} ${metadata.resourceVersion}`,
      );
    const earlier = await versions();
    await withTraffic(async () => {
      await t.operatorProcess.restart();
      await eventually(async () => (await t.operatorProcess.metrics()).sum('nats_jwt_servers') === 1);
      await settled();
    });
    expect(await versions()).toEqual(earlier);
  });

  test('a revocation that was pending is made when its user is deleted', async () => {
    const user = { kind: 'NatsUser', name: 'edited' };
    expect((await t.get(user)).status.pendingRevocations).toHaveLength(1);
    await t.delete(user);
    await t.gone(user);
    for (const name of ['edited', 'edited, replaced']) {
      await eventually(async () => expect(await t.nats.admits(valid[name]), name).toBe(false));
      revoked[name] = valid[name]!;
      delete valid[name];
    }
  });

  test('its backup restores into an empty cluster, unnoticed by clients', async () => {
    await withTraffic(async () => {
      await t.operatorProcess.stop();
      for (const object of [...(await t.list()), ...(await t.list('Secret', 'ConfigMap'))]) {
        await t.patch(object, { metadata: { finalizers: null } });
        await t.delete(object);
      }
      const restore = command(await bundle(), ['restore', 'saved.age', '-i', 'key.txt']);
      await expect(restore).rejects.toThrow(/exited with 1:\n.*hold +NatsUser main\/edited/s);
      await t.operatorProcess.start();
      await settled();
    });
    // The user that was deleted since the backup stays away, and its account's JWT has that revocation.
    const unchanged = Object.entries(before).filter(([name]) => !/ edited | app (jwt|key.jwt)$/.test(name));
    expect(await issued()).toMatchObject(Object.fromEntries(unchanged));
    await expectSameAccess();
  });

  test('its render folder opens with the same files, and pushes to a server whose clients stay connected', async () => {
    const kept = [t.operator(), t.account('app', { scopes: [{ name: 'worker' }] }), t.user('plain')];
    kept.push(t.user('scoped', { scope: 'worker' }), t.user('lasting', { ttl: '24h' }));
    kept.push(t.user('keyed', { publicKey: KeyPair.generate('user').publicKey }));
    const all = [...kept, t.user('leaves-later')];
    const render = async (executable: string, items: object[], ...flags: string[]) => {
      writeFileSync(join(folder, 'input.json'), JSON.stringify({ apiVersion: 'v1', kind: 'List', items }));
      await command(executable, ['render', 'input.json', '--out', 'out', ...flags]);
      const names = ['auth.conf', ...readdirSync(join(folder, 'out/creds/main')).map((name) => `creds/main/${name}`)];
      const read = (path: string) => ({ text: readFileSync(path, 'utf8'), written: statSync(path).mtimeMs });
      return Object.fromEntries(names.map((name) => [name, read(join(folder, 'out', name))]));
    };
    const first = await render(released, [...all, t.user('leaves')]);
    const credsOf = (name: string) => first[`creds/main/${name}.creds`]!.text;
    const { [`creds/main/${SYSTEM_USER}.creds`]: system, ...files } = await render(released, all);

    const nats = await NatsCluster.start(files['auth.conf']!.text, { jetstream: false });
    const [plain, scoped, lasting, leaving, watcher] = await Promise.all(
      ['plain', 'scoped', 'lasting', 'leaves-later', SYSTEM_USER].map((name) => nats.connect(credsOf(name))),
    );
    const flows = [scoped!, lasting!].map((to, index) => ({ from: plain!, to, subject: `orders.${index}` }));
    await undisturbed(nats, flows, { leaves: credsOf('leaves') }, async () => {
      const upgraded = await render(await bundle(), all, '--push', nats.url);
      expect(upgraded).toMatchObject(files);
      expect(await render(await bundle(), all, '--push', nats.url)).toEqual(upgraded);
      expect(await canPublish(leaving!, 'still.here')).toBe(true);

      const smaller = await render(await bundle(), kept, '--push', nats.url);
      expect(await closed(leaving!)).toMatch(/revoked/i);
      await nats.server().reload(smaller['auth.conf']!.text);
    });
    await watcher!.flush();
    expect([await nats.admits(system!.text), await nats.admits(credsOf('leaves-later'))]).toEqual([true, false]);
  });
});
