// Every other end-to-end test trusts these helpers, so each is shown to say both yes and no.
import {
  createAccount,
  createOperator,
  createUser,
  encodeAccount,
  encodeOperator,
  encodeUser,
  fmtCreds,
} from 'nats-jwt';
import { existsSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { AdminClient } from '../testbed/admin-client.ts';
import { admits, canPublish, canSubscribe, closed, connect, eventually } from '../testbed/index.ts';
import { NatsCluster, Process, repositoryPath, scenario, sharedScenario, TcpProxy } from '../testbed/index.ts';
import type { Scenario } from '../testbed/index.ts';

/** An operator, an account and users that owe nothing to our own code. */
async function trust() {
  const [operator, system, account] = [createOperator(), createAccount(), createAccount()];
  const limits = { conn: -1, subs: -1, data: -1, payload: -1 };
  const accountJwt = await encodeAccount('app', account, { limits }, { signer: operator });
  const authConf = `
    operator: ${await encodeOperator('root', operator)}
    system_account: ${system.getPublicKey()}
    resolver { type: full, dir: './jwt' }
    resolver_preload {
      ${system.getPublicKey()}: ${await encodeAccount('sys', system, { limits }, { signer: operator })}
      ${account.getPublicKey()}: ${accountJwt}
    }`;
  const credsBy = async (issuer: typeof account, claims = {}) => {
    const user = createUser();
    return Buffer.from(fmtCreds(await encodeUser('user', user, issuer, claims), user)).toString();
  };
  return {
    authConf,
    accountJwt,
    accountKey: account.getPublicKey(),
    creds: await credsBy(account, { pub: { allow: ['out.>'] }, sub: { allow: ['in.>'] } }),
    stranger: await credsBy(createAccount()),
    bearer: await encodeUser('bearer', createUser(), account, { bearer_token: true }),
  };
}
const { authConf, accountJwt, accountKey, creds, stranger, bearer } = await trust();

async function clientAsOperator(t: Scenario) {
  const { clusters, users } = JSON.parse(readFileSync(await t.kubeconfig(), 'utf8'));
  const ca = Buffer.from(clusters[0].cluster['certificate-authority-data'], 'base64').toString();
  return new AdminClient({ url: clusters[0].cluster.server, ca, token: users[0].user.token });
}

test('children and temporary directories end with a parent that is killed', async () => {
  const script = `
    import { Process, temporaryDirectory } from './test/testbed/process.ts';
    console.log(JSON.stringify([new Process('sleep', ['600']).pid, temporaryDirectory()]));`;
  const args = ['--import', 'tsx', '--input-type=module', '-e', script];
  const parent = new Process(process.execPath, args, { cwd: repositoryPath() });
  const [pid, directory] = await parent.until(() => JSON.parse(parent.stdout));
  // A killed orphan stays in the process table until something reaps it.
  const alive = () => {
    const stat = `/proc/${pid}/stat`;
    try {
      return process.kill(pid, 0) && !(existsSync(stat) && readFileSync(stat, 'utf8').includes(') Z'));
    } catch {
      return false;
    }
  };
  expect([alive(), existsSync(directory)]).toEqual([true, true]);
  await parent.kill();
  await eventually(() => expect([alive(), existsSync(directory)]).toEqual([false, false]));
});

describe('NATS', () => {
  test('clients tell a refusal from an outage, and allowed subjects from forbidden ones', async () => {
    const nats = await NatsCluster.start(authConf);
    expect([await nats.admits(creds), await nats.admits(bearer)]).toEqual([true, true]);
    expect([await nats.admits(stranger), await nats.admits(undefined)]).toEqual([false, false]);

    const connection = await nats.connect(creds);
    expect([await canPublish(connection, 'in.a'), await canPublish(connection, 'out.a')]).toEqual([false, true]);
    expect([await canSubscribe(connection, 'out.a'), await canSubscribe(connection, 'in.a')]).toEqual([false, true]);
    expect(await canSubscribe(connection, 'out.a', 'workers')).toBe(false);

    await nats.server().reload();
    await expect(nats.server().reload((await trust()).authConf)).rejects.toThrow('Failed to reload');
    await nats.kill();
    await closed(connection);
    await expect(canPublish(connection, 'out.a')).rejects.toThrow();
    await expect(admits(creds, { servers: nats.url })).rejects.toThrow('CONNECTION_REFUSED');
  });

  test('three servers route messages over mutual TLS, and one comes back with an empty resolver', async () => {
    const nats = await NatsCluster.start(authConf, {
      servers: 3,
      tls: 'mutual',
      websocket: true,
      leafnodes: true,
      mqtt: true,
    });
    await nats.jetStreamReady();
    await expect(connect(creds, { servers: nats.url, tls: { ca: nats.clientTls!.ca } })).rejects.toThrow();

    const inbox = (await nats.connect(bearer, { servers: nats.server(2).url })).subscribe('out.a');
    const sender = await nats.connect(creds, { servers: nats.url });
    await eventually(async () => (await canPublish(sender, 'out.a')) && inbox.getReceived() > 0);

    const server = nats.server(1);
    expect(server.storedJwt(accountKey)).toBe(accountJwt);
    await server.stop();
    server.wipeResolver();
    expect(server.storedJwt(accountKey)).toBeNull();
    await nats.start();
    expect(await nats.admits(creds, 1)).toBe(true);
  });

  test('the TCP proxy silences, cuts, refuses and resumes', async () => {
    const nats = await NatsCluster.start(authConf);
    const proxy = await TcpProxy.start(nats.server().ports.client);
    const servers = proxy.natsUrl;
    const connection = await connect(creds, { servers });

    proxy.silence();
    const held = connection.flush();
    await expect(admits(creds, { servers, timeout: 300 })).rejects.toThrow('TIMEOUT');
    expect(await Promise.race([held, 'still held'])).toBe('still held');
    await proxy.resume();
    await held;

    proxy.cut();
    await closed(connection);
    proxy.refuse();
    await expect(admits(creds, { servers })).rejects.toThrow('CONNECTION_REFUSED');
    await proxy.resume();
    expect(await admits(creds, { servers })).toBe(true);
  });
});

describe('a scenario', () => {
  const t = sharedScenario({ namespaces: ['main', 'team-a'], proxy: true, start: false });

  test('applies, reads, watches and deletes in namespaces of its own', async () => {
    const watch = await t.admin.watch('NatsUser', { namespace: t.ns('team-a') });
    const [, , user] = await t.apply([t.operator(), t.account(), t.user('alice', {}, 'team-a')]);
    expect(user.metadata.namespace).toMatch(/^team-a-\w+$/);
    await expect(t.apply(t.user('typo', { permisions: {} }))).rejects.toThrow('permisions');
    await expect(t.ready(user, { timeout: 300 })).rejects.toThrow('has no conditions');
    expect((await t.cluster.kubectl(['get', 'natsusers', '-n', t.ns('team-a')])).stdout).toContain('alice');

    const ownerReferences = [{ apiVersion: user.apiVersion, kind: user.kind, name: 'alice', uid: user.metadata.uid }];
    await t.apply(t.secretManifest('alice', { text: 'é日本' }, { namespace: 'team-a', ownerReferences }));
    expect(await t.secret(user)).toEqual({ text: 'é日本' });
    await t.delete(user);
    await t.gone(t.secretRef(user));
    await eventually(() => expect(watch.events.map(({ type }) => type)).toEqual(['ADDED', 'DELETED']));
  });

  test('injects faults, runs hooks around writes, and counts what reached the API server', async () => {
    const client = await clientAsOperator(t);
    const secret = t.secretManifest('through-proxy', {});
    for (const status of [409, 410, 429, 500] as const) {
      t.proxy.inject({ status, match: /^POST .*secrets/ });
      await expect(client.create(secret)).rejects.toMatchObject({ code: status });
    }
    t.proxy.beforeWrite(() => 'drop');
    await expect(client.create(secret)).rejects.toThrow('socket hang up');
    expect(await t.find(secret)).toBeNull();

    t.proxy.heal();
    const unhook = t.proxy.afterWrite(() => 'drop');
    await expect(client.create(secret)).rejects.toThrow('socket hang up');
    unhook();
    expect(await t.find(secret)).not.toBeNull();
    expect(t.proxy.writes.map(({ status }) => status)).toEqual([409, 410, 429, 500, undefined, 201]);
    await eventually(async () => expect(await t.writes()).toMatchObject([{ verb: 'create', name: 'through-proxy' }]));
  });

  test('silences, cuts and expires watches', async () => {
    const client = await clientAsOperator(t);
    const options = { namespace: t.ns() };
    const silenced = await client.watch('NatsUser', options);
    t.proxy.silenceWatches();
    const fresh = await client.watch('NatsUser', options);
    await t.apply(t.user('bob'));
    await eventually(() => fresh.events.length === 1);
    expect(silenced.events).toEqual([]);
    t.proxy.resumeWatches();
    await eventually(() => silenced.events.length === 1);

    t.proxy.cutWatches();
    await eventually(() => fresh.events.at(-1)!.type === 'ERROR');
    t.proxy.inject({ status: 410, match: ({ isWatch }) => isWatch });
    const expired = await client.watch('NatsUser', options);
    await eventually(() => expect(expired.events).toMatchObject([{ type: 'ERROR', object: { code: 410 } }]));
  });

  test('notices leaked secrets, a broken status and a request that RBAC refuses', async () => {
    const user = await t.apply(t.user('leaky'));
    await t.checkInvariants();

    await t.admin.patchStatus(user, { jwt: bearer });
    await expect(t.checkInvariants()).rejects.toThrow(/status of NatsUser .*leaky shows the bearer JWT/);
    await t.admin.patchStatus(user, { observedGeneration: 1 });
    await expect(t.checkInvariants()).rejects.toThrow('has no Ready condition');

    const metadata = { name: 'leak', namespace: t.ns() };
    await t.admin.create({ apiVersion: 'v1', kind: 'Event', metadata, involvedObject: metadata, message: creds });
    await expect(t.checkInvariants()).rejects.toThrow(/Event .*leak shows a seed/);

    await expect((await clientAsOperator(t)).list('Node')).rejects.toMatchObject({ code: 403 });
    expect(t.proxy.forbidden).toHaveLength(1);
    await eventually(() => expect(t.checkInvariants()).rejects.toThrow('RBAC refused list /api/v1/nodes'));
  });

  test('confines the admission policy to the scenario that asks for it', async () => {
    const other = await scenario({ admissionPolicy: true, start: false });
    expect((await other.apply(other.user('carol'))).metadata.finalizers).toHaveLength(1);
    expect((await t.apply(t.user('carol'))).metadata.finalizers).toBeUndefined();
  });
});

test('a dedicated control plane counts writes, and keeps objects and tokens over a restart', async () => {
  const t = await scenario({ dedicated: true, controllerManager: false, namespaces: ['literal'], start: false });
  const client = await clientAsOperator(t);
  const before = await t.cluster.writeCount('natsusers');
  const user = await t.apply(t.user('dave'));
  expect(user.metadata.namespace).toBe('literal');
  await eventually(async () => expect(await t.cluster.writeCount('natsusers')).toBe(before + 1));

  await t.controlPlane.restartApiServer();
  expect((await eventually(() => client.get(user))).metadata.uid).toBe(user.metadata.uid);
});
