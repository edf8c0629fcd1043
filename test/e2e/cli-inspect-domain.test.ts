// can-i on subjects that a server maps for its own JetStream domain.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { cli, NatsCluster, scenario, temporaryDirectory } from '../testbed/index.ts';

const endings = ['INFO', 'STREAM.NAMES', 'CONSUMER.LIST.S', 'DIRECT.GET.S', '$KV.b.k', '$OBJ.b.M.x', 'OTHER'];
const subjects = [...endings.map((ending) => `$JS.hub.API.${ending}`), '$JS.edge.API.INFO'];

test('can-i agrees with a server whose domain is known, and otherwise says that it depends on it', async () => {
  const t = await scenario();
  // With no account server, this test decides what status says about the servers.
  const operator = await t.ready(await t.apply(t.operator('root')));
  const mappings = { '$JS.hub.API.DIRECT.GET.*': [{ subject: 'elsewhere.$1' }] };
  const accounts = await t.apply([t.account('app', { limits: { disk_storage: '1Mi' }, mappings }), t.account('bare')]);
  const users = await t.apply([
    t.user('local', { permissions: { pub: { allow: ['$JS.API.>', '$KV.>'] } } }),
    t.user('remote', { accountRef: { name: 'bare' }, permissions: { pub: { allow: ['$JS.*.API.>'] } } }),
  ]);
  const signed = await Promise.all(accounts.map(async (account) => (await t.ready(account)).status));
  const system = (await t.ready({ kind: 'NatsAccount', name: 'root-system' })).status;
  const config = [
    `operator: ${(await t.get(operator)).status.jwt}`,
    'resolver: MEMORY',
    `resolver_preload: {\n${[system, ...signed].map(({ publicKey, jwt }) => `${publicKey}: ${jwt}`).join('\n')}\n}`,
    `jetstream { domain: hub, store_dir: "${temporaryDirectory()}" }`,
  ];
  const nats = await NatsCluster.start(config.join('\n'), { jetstream: false });
  const canI = (user: string, subject: string) =>
    cli(['can-i', `${t.ns('main')}/${user}`, 'pub', subject, '--kubeconfig', t.cluster.kubeconfig], {
      allowFailure: true,
    });

  await t.ready(users[0]!);
  expect(await canI('local', subjects[0]!)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('it depends on the domain'),
  });

  const { server_name: name, version } = await nats.server().monitor('varz');
  const servers = [{ name, version, operatorJwtId: '', trustedKeys: [], domain: 'hub' }];
  await t.admin.patchStatus(operator, { accountServer: { connected: true, servers } });
  for (const user of users) {
    const connection = await nats.connect(await t.creds(user));
    // A violation names the mapped subject, so they are counted instead of matched by subject.
    let violations = 0;
    void (async () => {
      for await (const { permissionContext } of connection.status()) if (permissionContext) violations++;
    })();
    for (const subject of subjects) {
      const before = violations;
      connection.publish(subject);
      await connection.flush();
      await nextTurn();
      const { code } = await canI(user.metadata.name, subject);
      expect(code, `${user.metadata.name} on ${subject}`).toBe(violations === before ? 0 : 1);
    }
    expect(violations).toBeGreaterThan(0);
    expect(violations).toBeLessThan(subjects.length);
  }
});
