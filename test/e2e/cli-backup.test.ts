import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { generateIdentity, identityToRecipient } from 'age-encryption';
import { describe, expect, test } from 'vitest';
import { KeyPair } from '../../src/jwt/keys.ts';
import { decode } from '../../src/jwt/token.ts';
import {
  ApiProxy,
  type KubeObject,
  cli,
  eventually,
  sharedScenario,
  temporaryDirectory,
  writeKubeconfig,
} from '../testbed/index.ts';

// The cases build on each other, as the life of one installation.
describe('backup and restore', () => {
  const folder = temporaryDirectory('backup');
  const creds: Record<string, string> = {};
  const account = (name: string) => ({ kind: 'NatsAccount', name });
  const user = (name: string, namespace = 'main') => ({ kind: 'NatsUser', name, namespace });
  const app = () =>
    t.account('app', {
      allowedUserNamespaces: [t.ns()],
      allowedUserNamespaceSelector: { matchLabels: { tenant: t.ns('team') } },
      scopes: [{ name: 'worker' }],
      exports: [{ subject: 'orders.>', type: 'stream', allowedAccounts: [{ name: 'billing' }] }],
    });

  const t = sharedScenario({ namespaces: ['main', 'team'], revokeAfter: '0s' }, async (t) => {
    await t.cluster.createNamespace(t.ns('team'), { tenant: t.ns('team') });
    await t.bootstrap({ jetstream: false });
    await t.apply(t.secretManifest('own-seed', { 'seed.nk': KeyPair.generate('user').seed }));
    await t.apply(t.secretManifest('unrelated', { password: 'not ours' }));
    const objects = await t.apply([
      t.object('NatsUserRule', 'orders', { pubAllow: ['orders.>'] }),
      app(),
      t.account('billing', { imports: [{ accountRef: { name: 'app' }, subject: 'orders.>', type: 'stream' }] }),
      t.account('doomed'),
      t.object('NatsIdentityProvider', 'pods', {
        accountRef: { name: 'app' },
        serviceAccounts: { audiences: ['nats'] },
        grants: [{ match: { namespace: 'jobs' }, scope: 'worker' }],
      }),
      t.user('stays', { ruleRef: { name: 'orders' } }, { annotations: { 'nats.deinstapel.de/rotate': 'long ago' } }),
      t.user('adopted', { keys: { identitySecretRef: { name: 'own-seed' } } }),
      t.user('tenant', { scope: 'worker' }, 'team'),
      t.user('leaves'),
      t.user('clerk', { accountRef: { name: 'billing' } }),
      t.user('lodger', { accountRef: { name: 'doomed' } }),
    ]);
    await Promise.all(objects.map((object) => t.ready(object)));
    for (const each of objects.filter(({ kind }) => kind === 'NatsUser'))
      creds[each.metadata.name] = await t.creds(each);
    await t.operatorProcess.idle();
    const identity = await generateIdentity();
    writeFileSync(join(folder, 'key.txt'), `# created: today\r\n${identity}\r\n`);
    await command(
      [
        'backup',
        'saved.age',
        '-r',
        await identityToRecipient(identity),
        ...t.namespaces.flatMap((name) => ['-n', name]),
      ],
      0,
    );
  });

  async function command(args: string[], expectedCode: number, KUBECONFIG = t.cluster.kubeconfig) {
    const result = await cli(args, { allowFailure: true, cwd: folder, env: { KUBECONFIG } });
    expect(result.code, result.stdout + result.stderr).toBe(expectedCode);
    return result;
  }
  const restore = (args: string[], expectedCode: number, kubeconfig?: string) =>
    command(['restore', 'saved.age', '-i', 'key.txt', ...args], expectedCode, kubeconfig);

  /** The cluster is lost, and NATS runs on. */
  async function loseCluster() {
    await t.operatorProcess.stop();
    const objects = await t.list();
    await Promise.all(
      objects.map((object) => t.patch(object, { metadata: { finalizers: null, ownerReferences: null } })),
    );
    const rest = (await t.list('Secret', 'ConfigMap')).filter(({ metadata }) => metadata.name !== 'kube-root-ca.crt');
    await Promise.all(rest.map((object) => t.delete(object)));
    await Promise.all(objects.map((object) => t.delete(object)));
  }

  async function allReady() {
    const objects = await Promise.all((await t.list()).map((object) => t.ready(object)));
    await t.operatorProcess.idle();
    return objects;
  }

  const essence = (objects: KubeObject[]) =>
    objects.map(({ kind, metadata, spec, status, data }) => [
      kind,
      metadata.name,
      metadata.annotations,
      spec,
      status?.publicKey,
      status?.jwt,
      data,
    ]);

  test("a backup of a workload's namespace alone names the account that it lacks", async () => {
    const recipient = await identityToRecipient(await generateIdentity());
    const { stderr } = await command(['backup', 'team.age', '-r', recipient, '-n', t.ns('team')], 0);
    expect(stderr).toContain(`NatsAccount ${t.ns()}/app is not in this backup; a restore holds its users back`);
  });

  test('an account that does not exist is not blamed on -n', async () => {
    const recipient = await identityToRecipient(await generateIdentity());
    const stray = await t.apply(t.user('stray', { accountRef: { name: 'absent' } }));
    const { stderr } = await command(['backup', 'stray.age', '-r', recipient, '-n', t.ns()], 0);
    await t.admin.delete(stray);
    await t.gone(stray);
    expect(stderr).toContain(`NatsAccount ${t.ns()}/absent is not in this backup; it does not exist`);
  });

  test('an interrupted restore beside a running operator ends with the same keys and JWTs', async () => {
    expect(statSync(join(folder, 'saved.age')).mode & 0o777).toBe(0o600);
    expect(readFileSync(join(folder, 'saved.age'), 'latin1')).toMatch(/^age-encryption.org\/v1\n/);
    const secretsBefore = (await t.list('Secret')).filter(({ metadata }) => metadata.name !== 'unrelated');
    const before = essence([...(await t.list()), ...secretsBefore]);
    await loseCluster();
    await t.cluster.createNamespace(t.ns('team'), {});
    await t.operatorProcess.start();

    const { stdout } = await restore(['--dry-run'], 0);
    expect(stdout).toContain(`create    NatsUser ${t.ns('team')}/tenant\n`);
    expect(stdout).toContain(`the label tenant=${t.ns('team')} is added`);
    expect(await t.list('NatsOperator', 'Secret')).toEqual([]);

    // The operator gets all the time it wants with objects that have no status.
    const proxy = await ApiProxy.start(t.cluster.address);
    const proxied = writeKubeconfig({ url: proxy.url, ca: proxy.ca, token: t.cluster.address.token });
    const heal = proxy.inject({ status: 500, match: /^PUT .*natsusers.*status/, times: 1000 });
    expect((await restore([], 2, proxied)).stderr).toContain('Run the same command again');
    await t.operatorProcess.idle();
    heal();
    await restore([], 0, proxied);

    const objects = await allReady();
    expect(essence([...objects, ...(await t.list('Secret'))])).toEqual(before);
    const { uid } = objects.find(({ kind }) => kind === 'NatsOperator')!.metadata;
    for (const ref of [account('root-system'), user('root-jwt')])
      expect((await t.get(ref)).metadata.ownerReferences).toMatchObject([{ uid }]);
    expect((await t.get(t.secretRef('stays'))).metadata.ownerReferences).toMatchObject([
      { uid: (await t.get(user('stays'))).metadata.uid },
    ]);
    for (const text of Object.values(creds)) expect(await t.nats.admits(text)).toBe(true);

    const writes = proxy.writes.length;
    await restore([], 0, proxied);
    expect(proxy.writes.length).toBe(writes);
  });

  test('an older backup brings back nobody who has lost access since', async () => {
    await t.delete(user('leaves'));
    await t.delete(user('clerk'));
    await t.delete(account('doomed'));
    await t.patch(account('billing'), { spec: { keys: { signing: [{ name: 'second' }] } } });
    await t.patch(account('app'), {
      spec: { exports: [{ subject: 'orders.>', type: 'stream', allowedAccounts: [], revocations: { '*': 5 } }] },
    });
    const systemCreds = await t.creds('root-jwt');
    await t.patch(user('root-jwt'), { metadata: { annotations: { 'nats.deinstapel.de/rotate': '1' } } });
    const ended = [creds.leaves, creds.clerk, creds.lodger, systemCreds];
    const onServer = async (name: string) =>
      decode(
        t.nats
          .server()
          .storedJwt((await t.get(account(name))).status.publicKey)!
          .trim(),
        'account',
      ).nats;
    const droppedKey = decode(/eyJ\S+/.exec(creds.clerk!)![0]).iss;
    await eventually(async () => {
      for (const text of ended) expect(await t.nats.admits(text)).toBe(false);
      expect((await onServer('billing')).signing_keys).not.toContain(droppedKey);
      expect((await onServer('billing')).revocations).toBeUndefined();
      expect(Object.keys((await onServer('app')).exports![0]!.revocations!)).toHaveLength(2);
    });
    const exportRevocations = (await onServer('app')).exports![0]!.revocations;
    await loseCluster();

    await t.nats.stop();
    expect((await restore([], 2)).stderr).toContain('--without-servers');
    expect(await t.list('NatsOperator', 'Secret')).toEqual([]);
    expect((await restore(['--without-servers', '--dry-run'], 0)).stderr).toContain('may work again');
    await t.nats.start();

    const { items } = JSON.parse((await restore(['-o', 'json', '--server', t.nats.url], 1)).stdout);
    const held = items.filter(({ action }: any) => action === 'hold').map(({ name, certain }: any) => [name, certain]);
    expect(Object.fromEntries(held)).toEqual({
      doomed: false,
      lodger: false,
      leaves: true,
      clerk: false,
      'root-jwt': true,
    });
    await t.operatorProcess.start();
    await t.creds('root-jwt');
    await allReady();
    for (const text of ended) expect(await t.nats.admits(text)).toBe(false);
    for (const text of [creds.stays, creds.tenant]) expect(await t.nats.admits(text)).toBe(true);
    for (const ref of [user('leaves'), t.secretRef('leaves'), user('clerk'), account('doomed')])
      expect(await t.find(ref)).toBeNull();
    expect((await onServer('app')).exports![0]!.revocations).toEqual(exportRevocations);
    expect((await t.get(account('app'))).spec).toEqual(app().spec);

    await restore(['--revive', `user/${t.ns()}/leaves`, '--revive-uncertain'], 0);
    await eventually(async () => {
      for (const name of ['leaves', 'clerk', 'lodger']) expect(await t.nats.admits(await t.creds(name))).toBe(true);
    });
    for (const text of [creds.leaves, creds.clerk]) expect(await t.nats.admits(text)).toBe(false);
  });

  test('a different key in the cluster stops the restore before any write', async () => {
    await t.delete(account('doomed'));
    await t.gone(account('doomed'));
    const other = await t.ready(await t.apply(t.account('doomed')));
    await t.delete({ kind: 'NatsUserRule', name: 'orders' });
    expect((await restore([], 2)).stdout).toContain(`the cluster has the key ${other.status.publicKey}`);
    expect((await t.secret(other))['key.pub']).toBe(other.status.publicKey);
    expect(await t.list('NatsUserRule')).toEqual([]);
  });
});
