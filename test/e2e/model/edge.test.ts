// The edge example over WebSocket, MQTT and leaf nodes.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connectAsync } from 'mqtt';
import * as overWebSocket from 'nats.ws';
import { describe, expect, test, vi } from 'vitest';
import { WebSocket } from 'ws';
import { cli, eventually, NatsCluster, onCleanup, repositoryPath, sharedScenario } from '../../testbed/index.ts';
import type { Scenario } from '../../testbed/index.ts';
import { natsAtLeast } from '../../testbed/versions.ts';
import { applyExample, exampleManifests, exampleUser, listen, timeout } from './support.ts';

async function webSocketClient(url: string, creds: string, ca?: string) {
  // nats.ws uses the global class, which Node 20 lacks and later versions cannot give a CA.
  class Trusting extends WebSocket {
    constructor(address: string) {
      super(address, { ca });
    }
  }
  vi.stubGlobal('WebSocket', Trusting);
  onCleanup(() => vi.unstubAllGlobals());
  const authenticator = overWebSocket.credsAuthenticator(Buffer.from(creds));
  const connection = await overWebSocket.connect({ servers: url, authenticator, reconnect: false, timeout });
  onCleanup(() => connection.close());
  return connection;
}

/** The device is warned, and gets what the guide says that such a server needs. */
async function applyForOlderServer(t: Scenario): Promise<void> {
  const objects = await t.apply(exampleManifests(t, 'edge'));
  const device = objects.find(({ metadata }) => metadata.name === 'thermometer')!;
  await t.condition(device, 'Ready', { message: 'MQTT subscription with QoS 1 or 2' });
  const allow = [...device.spec.permissions.sub.allow, '$MQTT.sub.>', '$MQTT.deliver.pubrel.>'];
  await t.apply(t.object('NatsUserRule', 'device', { bearerToken: true, allowedConnectionTypes: ['MQTT'] }, 'apps'));
  await t.patch(device, { spec: { ruleRef: { name: 'device' }, permissions: { sub: { allow } } } });
  for (const object of objects) expect((await t.condition(object, 'Ready')).message).not.toContain('Warning');
}

describe('the edge example', () => {
  const t = sharedScenario({ namespaces: ['main', 'apps'] }, async (t) => {
    await t.bootstrap({ websocket: true, mqtt: true, leafnodes: true });
    await (natsAtLeast('2.11.17') ? applyExample(t, 'edge') : applyForOlderServer(t));
  });
  const credsOf = (name: string) => t.creds(exampleUser(name));
  const bundle = async () => (await t.get({ kind: 'ConfigMap', name: 'root-leaf-site-1' })).data['auth.conf'] as string;
  const account = { kind: 'NatsAccount', name: 'field' };

  const connectionsOf = async (name: string) => {
    const args = ['connections', `${t.ns('apps')}/${name}`, '-o', 'json'];
    return JSON.parse((await cli(args, { env: { KUBECONFIG: t.cluster.kubeconfig } })).stdout).items;
  };

  test.each(['ws', 'wss'])('%s', async (scheme) => {
    const nats = scheme === 'ws' ? t.nats : await NatsCluster.start(await bundle(), { websocket: true, tls: true });
    const url = nats.server().websocketUrl;
    expect(url).toMatch(`${scheme}://`);
    const received = await listen(await nats.connect(await credsOf('dashboard')), 'commands.>');
    (await webSocketClient(url, await credsOf('dashboard'), nats.clientTls?.ca)).publish('commands.all', 'stop');
    await eventually(() => expect(received.map((message) => message.string())).toEqual(['stop']));
    await expect(webSocketClient(url, await credsOf('thermometer'), nats.clientTls?.ca)).rejects.toThrow(
      /authorization/i,
    );
  });

  test('MQTT', async () => {
    const login = async (user: string) => {
      const password = (await t.secret(await t.ready(exampleUser(user))))['key.jwt'];
      const options = { username: user, password, reconnectPeriod: 0, connectTimeout: timeout };
      const client = await connectAsync(t.nats.server().mqttUrl, options, false);
      onCleanup(() => client.endAsync(true));
      return client;
    };
    const dashboard = await t.nats.connect(await credsOf('dashboard'));
    const readings = await listen(dashboard, 'sensors.>');
    const device = await login('thermometer');
    const commands: string[] = [];
    device.on('message', (topic, body) => commands.push(`${topic} ${body.toString()}`));
    await device.subscribeAsync('commands/thermometer/#', { qos: 1 });
    await expect(device.subscribeAsync('commands/door/#')).rejects.toThrow();

    await device.publishAsync('sensors/door/open', 'yes');
    for (const qos of [0, 1, 2] as const) await device.publishAsync('sensors/thermometer/celsius', `2${qos}`, { qos });
    await eventually(() => expect(readings.map((message) => message.string())).toEqual(['20', '21', '22']));
    dashboard.publish('commands.thermometer.unit', 'kelvin');
    await eventually(() => expect(commands).toEqual(['commands/thermometer/unit kelvin']));
    expect(await connectionsOf('thermometer')).toMatchObject([{ type: 'mqtt', jwt: 'current' }]);
    // Not the dashboard: an older server would report it, and use up the event that the next test waits for.
    await expect(login('site-1-link')).rejects.toThrow(/not authorized/i);
  });

  /** A server on the example's leaf.conf, which logs in at the hub as `user`. */
  async function startLeaf(user: string) {
    const variables = `HUB_URL: "${t.nats.server().leafnodeUrl}"\nACCOUNT: "${(await t.get(account)).status.publicKey}"`;
    const config = `${variables}\n${readFileSync(repositoryPath('examples/edge/leaf.conf'), 'utf8')}`;
    const leaf = await NatsCluster.reserve({ name: `leaf-${user}`, jetstream: false, config });
    writeFileSync(join(leaf.server().directory, 'user.creds'), await credsOf(user));
    await leaf.start(await bundle());
    return leaf;
  }

  test('a user without the leaf preset cannot link a leaf', async () => {
    const leaf = await startLeaf('dashboard');
    await eventually(() => expect(leaf.server().log).toContain('Authorization Violation'));
    expect((await t.nats.server().monitor('leafz')).leafnodes).toBe(0);
    await eventually(async () => {
      const messages = (await t.events(exampleUser('dashboard'))).map(({ message }) => message);
      expect(messages).toContainEqual(expect.stringContaining('does not allow LEAFNODE connections'));
    });
  });

  test('a leaf server starts from its bundle with the hub down, and links when the hub is back', async () => {
    await t.apply(t.account('app'));
    const outsider = await t.creds(await t.apply(t.user('outsider')));
    const creds = await credsOf('dashboard');
    await t.nats.stop();
    const leaf = await startLeaf('site-1-link');
    const local = await leaf.connect(creds);
    expect(await leaf.admits(outsider)).toBe(false);

    await t.nats.start();
    const central = await t.nats.connect(creds);
    const [up, down] = [await listen(central, '*.leaf'), await listen(local, '*.hub')];
    await eventually(() => {
      for (const kind of ['commands', 'sensors']) {
        local.publish(`${kind}.leaf`);
        central.publish(`${kind}.hub`);
      }
      return up.length > 1 && down.length > 1;
    });
    expect(new Set([...up, ...down].map(({ subject }) => subject))).toEqual(new Set(['sensors.leaf', 'commands.hub']));
    expect(await connectionsOf('site-1-link')).toMatchObject([{ type: 'leaf', jwt: 'current' }]);

    // A revocation reaches the leaf only through its bundle.
    const before = await bundle();
    await t.delete(exampleUser('dashboard'));
    await eventually(async () => (await bundle()) !== before);
    expect(await leaf.admits(creds)).toBe(true);
    await leaf.server().reload(await bundle());
    await eventually(async () => expect(await leaf.admits(creds)).toBe(false));
  });
});
