// config/nats-chart against the official NATS chart. Set NATS_CHART to that chart's directory or archive.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { admits, closed, connect, eventually, parseManifests, program, readManifests } from '../testbed/index.ts';
import { repositoryPath, scenario, type KubeObject } from '../testbed/index.ts';
import { helm } from './install/helm.ts';
import { Pod } from './install/pod.ts';

const natsChart = process.env.NATS_CHART;
const file = (name: string) => repositoryPath('config/nats-chart', name);

describe.skipIf(!natsChart)('the official NATS chart (needs NATS_CHART)', () => {
  test.each([
    { form: 'servers', valuesFiles: ['values.yaml'] },
    { form: 'sidecar', valuesFiles: ['values.yaml', 'values-sidecar.yaml'] },
  ])('$form: accounts reach NATS, and outlast a restart on its volume', async ({ form, valuesFiles }) => {
    const t = await scenario();
    const args = [
      'template',
      'nats',
      natsChart!,
      `--namespace=${t.ns()}`,
      ...valuesFiles.map((name) => `-f=${file(name)}`),
    ];
    const values = { accountServerImage: 'registry.test/operator:1', config: { jetstream: { enabled: true } } };
    const objects = await t.apply(parseManifests((await helm([...args, '--skip-tests'], { values })).stdout));
    const pod = await Pod.of(
      t.cluster,
      objects.find(({ kind }) => kind === 'StatefulSet')!,
    );
    const servers = `nats://127.0.0.1:${pod.port('nats')}`;

    const { metadata, spec } = readManifests(file(`operator-${form}.yaml`))[0] as KubeObject;
    const mount = pod.container('nats').volumeMounts.find(({ mountPath }: any) => mountPath === spec.resolver.dir);
    expect(pod.manifest.spec.volumes).toContainEqual({ name: mount.name, persistentVolumeClaim: expect.anything() });
    expect(pod.container('reloader').args).toContain('/etc/custom-auth/auth.conf');
    expect(pod.container('reloader').volumeMounts).toContainEqual(
      expect.objectContaining({ mountPath: '/etc/custom-auth' }),
    );
    if (spec.servers) {
      const service = await t.get({ kind: 'Service', name: 'nats' });
      expect(spec.servers.urls).toEqual([`nats://nats.${metadata.namespace}.svc:${service.spec.ports[0].port}`]);
      spec.servers.urls = [servers];
    }
    await t.ready(await t.apply(t.operator(metadata.name, spec)));

    const startNats = async () => {
      const loopback = ['--addr=127.0.0.1', `--port=${pod.port('nats')}`, `--http_port=${pod.port('monitor')}`];
      const server = await pod.run('nats', await program('nats-server'), [...pod.container('nats').args, ...loopback]);
      await server.until(() => server.output.includes('Server is ready'));
      return server;
    };
    const server = await startNats();
    let sidecar;
    if (form === 'sidecar') {
      const roles = readManifests(repositoryPath('config/default/shared-roles.yaml'));
      await t.admin.apply(roles.filter(({ metadata }) => metadata.name.includes('account-server')));
      const account = { name: pod.manifest.spec.serviceAccountName, namespace: t.ns() };
      await t.cluster.untilAllowed(account, { verb: 'watch', resource: 'natsaccounts', namespace: t.ns() });
      await t.cluster.untilAllowed(account, { verb: 'watch', resource: 'natsusers' });
      sidecar = await pod.start('account-server');
    }

    const account = await t.apply(t.account('app', { operatorRef: { name: metadata.name } }));
    const [stays, leaves] = await t.apply([t.user('stays'), t.user('leaves')]);
    const [good, revoked] = [await t.creds(stays), await t.creds(leaves)];
    await t.condition(account, 'Delivered');
    const connection = await connect(revoked, { servers });
    await t.delete(leaves);
    await closed(connection);
    const stored = `${(await t.get(account)).status.publicKey}.jwt`;
    await eventually(() => expect(readdirSync(join(pod.root, spec.resolver.dir))).toContain(stored));

    await Promise.all([sidecar?.stop(), t.operatorProcess.stop()]);
    if (sidecar) expect(await pod.refused()).toEqual([]);
    await server.stop();
    await startNats();
    expect(await admits(good, { servers })).toBe(true);
    expect(await admits(revoked, { servers })).toBe(false);
  });
});
