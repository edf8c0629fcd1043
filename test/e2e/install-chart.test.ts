// Real releases on a control plane of their own. The tests run in order: the last ones uninstall.
import { once } from 'node:events';
import { request } from 'node:https';
import { hashSync } from 'bcryptjs';
import { beforeAll, describe, expect, test } from 'vitest';
import { FINALIZER, LEASE_NAME } from '../../src/api/names.ts';
import {
  canPublish,
  closed,
  ControlPlane,
  eventually,
  NatsCluster,
  parseManifests,
  reservePort,
} from '../testbed/index.ts';
import { servesAdmissionPolicy } from '../testbed/versions.ts';
import type { KubeObject, Process } from '../testbed/index.ts';
import { chart, helm, image, render, restricted, Site } from './install/helm.ts';
import { Pod } from './install/pod.ts';
import { namesIn, queriesOf } from './install/queries.ts';

const on = { enabled: true };
let cluster: ControlPlane;

async function allowed(user: string, verb: string, resource: string, namespace?: string, name?: string) {
  const [plural = '', subresource] = resource.split('/');
  const group = plural.startsWith('nats') ? 'nats.deinstapel.de' : '';
  const spec = { user, resourceAttributes: { verb, group, resource: plural, subresource, namespace, name } };
  const review = await cluster.admin.request('POST', '/apis/authorization.k8s.io/v1/subjectaccessreviews', { spec });
  return review.status.allowed;
}

const userOf = ({ manifest }: Pod) =>
  `system:serviceaccount:${manifest.metadata.namespace}:${manifest.spec.serviceAccountName}`;
const finalizersOf = async (object: KubeObject) =>
  (await cluster.admin.create(object, { dryRun: true })).metadata.finalizers;

describe('a cluster-wide release', () => {
  const release = ['nats-jwt-operator', '--namespace=system'];
  let t: Site;
  let notes: string;
  let operator: Pod;
  let operatorProcess: Process;
  let nats: NatsCluster;

  /** Adds values to the release, and returns the pod of the Deployment `nats-jwt-operator-<name>`. */
  async function upgradedPod(values: object, name: string, namespace: string): Promise<Pod> {
    await helm(['upgrade', ...release, chart, '--reset-then-reuse-values'], { cluster, values });
    return Pod.of(cluster, await t.deployment(`nats-jwt-operator-${name}`, namespace));
  }

  /** Starts NATS with mutual TLS for a new NatsOperator. Its client certificate is in the Secret `<name>-tls`. */
  async function startNats(name: string, { deliver }: { deliver: boolean }): Promise<NatsCluster> {
    const servers = await NatsCluster.reserve({ tls: 'mutual', jetstream: false });
    const { ca, cert, key } = servers.clientTls!;
    await t.apply(t.secretManifest(`${name}-tls`, { 'ca.crt': ca, 'tls.crt': cert!, 'tls.key': key! }));
    const spec = { servers: deliver ? { urls: servers.urls, tlsSecretRef: { name: `${name}-tls` } } : undefined };
    await t.ready(
      await t.apply(t.operator(name, { ...spec, allowedAccountNamespaceSelector: { matchLabels: restricted } })),
    );
    await servers.start((await t.secret(`${name}-server-config`))['auth.conf']);
    return servers;
  }

  beforeAll(async () => {
    cluster = await ControlPlane.start({ audit: true });
    t = new Site(cluster, ['nats', 'team']);
    for (const name of ['system', ...t.namespaces]) await cluster.createNamespace(name, restricted);
    notes = (await helm(['install', ...release, chart], { cluster, values: { image } })).stdout;
    await cluster.startControllerManager();
    await cluster.crdsSettled();
    operator = await Pod.of(cluster, await t.deployment('nats-jwt-operator-controller-manager', 'system'));
    operatorProcess = await operator.start();
    nats = await startNats('root', { deliver: true });
    await t.ready(await t.apply(t.account('app')));
  });

  test('its operator leads, issues and revokes with no request refused', async () => {
    const user = await t.apply(t.user('alice', {}, 'team'));
    const connection = await nats.connect(await t.creds(user));
    await t.delete(user);
    await closed(connection);
    await t.gone(user);
    await t.ready(await t.apply(t.account('tenant', {}, 'team')));
    const mute = await t.apply(t.user('mute', { limits: undefined }));
    await eventually(async () => (await t.events(mute)).length > 0);
    const lease = { apiVersion: 'coordination.k8s.io/v1', kind: 'Lease', name: LEASE_NAME, namespace: 'system' };
    expect((await t.admin.get(lease)).spec.holderIdentity).toBeTruthy();
    expect(await operator.refused()).toEqual([]);
  });

  test('its notes give commands that work', async () => {
    const deployment = /kubectl -n (\S+) rollout status deployment\/(\S+)/.exec(notes)!;
    expect((await t.deployment(deployment[2]!, deployment[1]!)).spec.replicas).toBe(1);
    const manifest = /<<EOF\n(.*)\nEOF/s.exec(notes)![1]!;
    // The Service that it names does not exist here, and tests stay on loopback.
    const onLoopback = manifest.replace(/nats\.\S+\.svc:4222/, `127.0.0.1:${await reservePort()}`);
    expect(onLoopback).not.toBe(manifest);
    const [example] = await t.apply(onLoopback);
    await t.ready(example!);
    expect((await t.secret(/Secret (\S+) holds/.exec(notes)![1]!))['auth.conf']).toContain('/data/resolver');
    // Without these, an account or user that names no limits could not connect.
    expect(example!.spec).toMatchObject({ defaultAccountRule: 'default-account', defaultUserRule: 'default-user' });
  });

  test('the namespaces refuse a pod that is not restricted', async () => {
    const values = { controllerManager: { manager: { containerSecurityContext: { allowPrivilegeEscalation: true } } } };
    const deployment = (await render(values)).find(({ kind }) => kind === 'Deployment')!;
    await expect(Pod.of(cluster, deployment)).rejects.toThrow('violates PodSecurity');
  });

  test.runIf(servesAdmissionPolicy)('users and accounts get the finalizer at admission, beside others', async () => {
    await eventually(async () => expect(await finalizersOf(t.user('new'))).toEqual([FINALIZER]));
    const other = 'example.com/other';
    expect(await finalizersOf(t.account('new', {}, { finalizers: [other] }))).toEqual([other, FINALIZER]);
  });

  test('view and edit cover our kinds, but edit covers no status, operator or identity provider', async () => {
    const apiGroup = 'rbac.authorization.k8s.io';
    for (const name of ['view', 'edit']) {
      await t.admin.apply({
        ...{ apiVersion: `${apiGroup}/v1`, kind: 'RoleBinding', metadata: { name, namespace: 'team' } },
        ...{ roleRef: { apiGroup, kind: 'ClusterRole', name }, subjects: [{ apiGroup, kind: 'User', name }] },
      });
    }
    await eventually(() => allowed('edit', 'create', 'natsusers', 'team'));
    for (const resource of [
      'natsusers',
      'natsaccounts',
      'natsuserrules',
      'natsaccountrules',
      'natsoperators',
      'natsidentityproviders',
    ]) {
      const reserved = ['natsoperators', 'natsidentityproviders'].includes(resource);
      expect(await allowed('view', 'list', resource, 'team'), resource).toBe(true);
      expect(await allowed('view', 'patch', resource, 'team'), resource).toBe(false);
      expect(await allowed('edit', 'patch', resource, 'team'), resource).toBe(!reserved);
      expect(await allowed('edit', 'patch', `${resource}/status`, 'team'), resource).toBe(false);
    }
  });

  test('the operator exposes every metric and label that an alert or a panel uses', async () => {
    await t.ready(await t.apply(t.user('short-lived', { ttl: '1h' })));
    const queries = queriesOf(await render({ alerts: on, dashboard: on }));
    await eventually(async () => {
      const { samples } = await operator.metrics();
      for (const query of queries) {
        const { metrics, labels } = namesIn(query);
        for (const metric of metrics) {
          const series = samples.find(({ name }) => name === metric);
          expect(series, metric).toBeDefined();
          // Prometheus adds `job`.
          expect(['job', ...Object.keys(series!.labels)], query).toEqual(expect.arrayContaining(labels));
        }
      }
    });
  });

  test('a Stalled object counts as a terminal error, and not as one that is retried', async () => {
    const count = async (name: string) =>
      (await operator.metrics()).sum(`controller_runtime_${name}_total`, { controller: 'natsuserrule' });
    await t.ready(await t.apply(t.object('NatsUserRule', 'sound', { pubAllow: ['a.b'] })));
    expect(await count('terminal_reconcile_errors')).toBe(0);
    await t.condition(await t.apply(t.object('NatsUserRule', 'unsound', { pubAllow: ['a.>.b'] })), 'Stalled');
    await eventually(async () => expect(await count('terminal_reconcile_errors')).toBeGreaterThan(0));
    expect(await count('reconcile_errors')).toBe(0);
  });

  test.each([
    { name: 'edge', allNamespaces: false, accountIn: 'nats' },
    { name: 'hub', allNamespaces: true, accountIn: 'team' },
  ])(
    'its account server delivers over mutual TLS and cannot read Secrets: %j',
    async ({ name, allNamespaces, accountIn }) => {
      const servers = await startNats(name, { deliver: false });
      const tls = { tlsSecret: `${name}-tls`, mutualTls: true };
      const accountServers = [{ operator: name, namespace: 'nats', url: servers.url, allNamespaces, ...tls }];
      const values = { accountServers, podDisruptionBudget: on, networkPolicy: on, dashboard: on };
      const pod = await upgradedPod(values, `account-server-${name}`, 'nats');
      const running = await pod.start();

      const account = await t.apply(t.account(`${name}-app`, { operatorRef: { name, namespace: 'nats' } }, accountIn));
      const accountRef = { name: `${name}-app`, namespace: accountIn };
      const creds = await t.creds(await t.apply(t.user(`${name}-user`, { accountRef })));
      await t.condition(account, 'Delivered');
      expect(await servers.admits(creds)).toBe(true);
      expect(await running.stop()).toBe(0);
      expect(await pod.refused()).toEqual([]);
      expect(await allowed(userOf(pod), 'get', 'secrets', 'nats')).toBe(false);
      expect(await allowed(userOf(pod), 'list', 'natsaccounts', 'team')).toBe(allNamespaces);
      expect(await allowed(userOf(pod), 'list', 'configmaps', 'team')).toBe(allNamespaces);
      expect(await allowed(userOf(pod), 'watch', 'natsusers')).toBe(true);
      expect(await allowed(userOf(pod), 'create', 'events')).toBe(true);
      expect(await allowed(userOf(pod), 'patch', 'natsusers/status', 'nats')).toBe(false);
    },
  );

  test('its login server logs a client in, serves HTTPS and can read one Secret', async () => {
    const { cert, key } = await nats.authority!.issueForLoopback();
    const passwords = { secretRef: { name: 'office-users' } };
    const spec = { accountRef: { name: 'office' }, passwords, grants: [{ scope: 'all' }] };
    const [provider] = await t.apply([
      t.object('NatsIdentityProvider', 'office', spec),
      t.account('office', { scopes: [{ name: 'all' }] }),
      t.secretManifest('office-users', { printer: hashSync('secret', 4) }),
      t.secretManifest('login-tls', { 'tls.crt': cert, 'tls.key': key }),
    ]);
    await t.ready(provider);
    await nats.server().reload((await t.secret('root-server-config'))['auth.conf']);
    const https = { tlsSecret: 'login-tls', corsOrigins: ['https://chat.example.com'] };
    const pod = await upgradedPod({ loginServer: { ...on, namespace: 'nats', https } }, 'login-server', 'nats');
    await eventually(() => allowed(userOf(pod), 'watch', 'secrets', 'nats', 'nats-jwt-login'));
    const running = await pod.start();
    expect(await canPublish(await nats.connect(undefined, { user: 'printer', pass: 'secret' }), 'hello')).toBe(true);
    const headers = { origin: https.corsOrigins[0] };
    const preflight = { method: 'OPTIONS', headers, ca: nats.authority!.cert, agent: false };
    const [response] = await once(
      request(`https://127.0.0.1:${pod.port('https')}/api/token`, preflight).end(),
      'response',
    );
    expect(response.statusCode).toBe(204);
    expect((await pod.metrics()).sum('nats_jwt_logins_total', { result: 'granted' })).toBe(1);
    expect(await running.stop()).toBe(0);
    expect(await pod.refused()).toEqual([]);
    expect(await allowed(userOf(pod), 'get', 'secrets', 'nats', 'root')).toBe(false);
    expect(await allowed(userOf(pod), 'list', 'secrets', 'nats')).toBe(false);
  });

  test('uninstalling leaves objects, Secrets and NATS as they are', async () => {
    const creds = await t.creds(await t.apply(t.user('stays')));
    const connection = await nats.connect(creds);
    expect(await operatorProcess.stop()).toBe(0);
    expect(await operator.refused()).toEqual([]);
    const installed = parseManifests((await helm(['get', 'manifest', ...release], { cluster })).stdout);
    const before = await t.versions();

    await helm(['uninstall', ...release], { cluster });
    for (const object of installed) {
      const left = await t.admin.find(object);
      const kept = left !== null && !left.metadata.deletionTimestamp;
      expect(kept, object.metadata.name).toBe(object.kind === 'CustomResourceDefinition');
    }
    expect(await t.versions()).toEqual(before);
    expect(await canPublish(connection, 'still.here')).toBe(true);
    expect(await nats.admits(creds)).toBe(true);
  });
});

describe('a release that is limited to namespaces', () => {
  test('works with no cluster-wide right, and adds no finalizer elsewhere', async () => {
    const t = new Site(cluster, ['inside', 'also-inside', 'outside']);
    for (const name of ['limited', ...t.namespaces]) await cluster.createNamespace(name, restricted);
    const rbac = { readNamespaces: false, sharedRoles: false };
    const values = { image, namespaces: ['inside', 'also-inside'], crds: { enabled: false }, rbac };
    await helm(['install', 'limited', chart, '--namespace=limited'], { cluster, values });
    const pod = await Pod.of(cluster, await t.deployment('limited-nats-jwt-operator-controller-manager', 'limited'));
    const running = await pod.start();

    const nats = await NatsCluster.reserve({ jetstream: false });
    await t.ready(await t.apply(t.operator('root', { servers: { urls: nats.urls } })));
    await nats.start((await t.secret('root-server-config'))['auth.conf']);
    await t.apply(t.account('app'));
    expect(await nats.admits(await t.creds(await t.apply(t.user('alice', {}, 'also-inside'))))).toBe(true);
    expect(await running.stop()).toBe(0);
    expect(await pod.refused()).toEqual([]);

    expect(await allowed(userOf(pod), 'get', 'secrets', 'outside')).toBe(false);
    expect(await allowed(userOf(pod), 'list', 'namespaces')).toBe(false);
    const added = servesAdmissionPolicy ? [FINALIZER] : undefined;
    await eventually(async () => expect(await finalizersOf(t.user('new'))).toEqual(added));
    expect(await finalizersOf(t.user('new', {}, 'outside'))).toBeUndefined();
  });
});
