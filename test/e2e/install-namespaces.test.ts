// A release with `namespaces`, whose Roles are in namespaces that get deleted. The tests run in order.
import { beforeAll, expect, test } from 'vitest';
import { FINALIZER } from '../../src/api/names.ts';
import { closed, conditionsOf, ControlPlane, eventually, NatsCluster, type Process } from '../testbed/index.ts';
import { chart, helm, image, Site } from './install/helm.ts';
import { Pod } from './install/pod.ts';

const release = ['nats-jwt-operator', '--namespace=system'];
const namespaces = ['nats', 'plain', 'with-pod', 'refusing', 'watched', 'unserved', 'dropped', 'last'];
const accountServer = 'system:serviceaccount:nats:nats-jwt-operator-account-server-root';
const creds: Record<string, string> = {};
let cluster: ControlPlane;
let t: Site;
let nats: NatsCluster;
let operator: Pod;
let running: Process;

const namespace = (name: string) => ({ kind: 'Namespace', name });
const upgrade = (values: object) =>
  helm(['upgrade', ...release, chart, '--reset-then-reuse-values'], { cluster, values });

async function grantsIn(namespace: string): Promise<number> {
  const apiVersion = 'rbac.authorization.k8s.io/v1';
  const lists = ['Role', 'RoleBinding'].map((kind) => t.admin.list({ apiVersion, kind }, { namespace }));
  return (await Promise.all(lists)).flat().length;
}

function reported(name: string, type: string, text: string): Promise<unknown> {
  return eventually(async () => {
    const condition = conditionsOf(await t.admin.get(namespace(name))).find((each) => each.type === type);
    expect(condition?.message).toContain(text);
  });
}

/** Waits for one pass of the namespace controller that finds the marker, and then for one that does not. */
async function twoPasses(name: string): Promise<void> {
  const other = 'example.com/other';
  const marker = { kind: 'ConfigMap', name: 'marker', namespace: name };
  await reported(name, 'NamespaceFinalizersRemaining', other);
  await t.patch(marker, { metadata: { finalizers: null } });
  await eventually(async () => expect(JSON.stringify(await t.admin.get(namespace(name)))).not.toContain(other));
}

beforeAll(async () => {
  cluster = await ControlPlane.start({ audit: true });
  t = new Site(cluster, namespaces);
  for (const name of ['system', ...namespaces]) await cluster.createNamespace(name);
  nats = await NatsCluster.reserve({ jetstream: false });
  const accountServers = [{ operator: 'root', namespace: 'nats', url: nats.url }];
  const values = { image, namespaces, accountServers, rbac: { readNamespaces: false } };
  await helm(['install', ...release, chart], { cluster, values });
  await cluster.startControllerManager();
  await cluster.crdsSettled();
  operator = await Pod.of(cluster, await t.deployment('nats-jwt-operator-controller-manager', 'system'));
  running = await operator.start();
  await t.ready(await t.apply(t.operator('root', { servers: { urls: nats.urls } })));
  await nats.start((await t.secret('root-server-config'))['auth.conf']);
  await t.apply(t.account('app'));
  for (const name of namespaces) creds[name] = await t.creds(await t.apply(t.user('client', {}, name)));
});

test('an account server reads the users of each served namespace, and nothing more outside its own', async () => {
  const can = async (...args: string[]) =>
    (await cluster.kubectl(['auth', 'can-i', `--as=${accountServer}`, ...args], { allowFailure: true })).code === 0;
  expect(await can('watch', 'natsusers', '-n', 'plain')).toBe(true);
  expect(await can('watch', 'natsusers', '-n', 'nats')).toBe(true);
  expect(await can('watch', 'natsusers', '-n', 'system')).toBe(false);
  expect(await can('list', 'natsaccounts', '-n', 'plain')).toBe(false);
  expect(await can('list', 'configmaps', '-n', 'plain')).toBe(false);
});

test('namespaces that are deleted while the operator is down keep its Role, and finish once it is back', async () => {
  const doomed = ['plain', 'with-pod', 'refusing'];
  const connections = await Promise.all(doomed.map((name) => nats.connect(creds[name])));
  expect(await running.stop()).toBe(0);
  const held = (kind: string, namespace: string) => ({
    ...{ apiVersion: 'v1', kind },
    metadata: { name: 'marker', namespace, finalizers: ['example.com/other'] },
  });
  for (const name of doomed) await t.apply(held('ConfigMap', name));
  const pod = await t.apply({ ...held('Pod', 'with-pod'), spec: { containers: [{ name: 'app', image: 'app' }] } });
  const [policy] = await t.admin.apply(`
    apiVersion: admissionregistration.k8s.io/v1
    kind: ValidatingAdmissionPolicy
    metadata: { name: no-deletions }
    spec:
      matchConstraints:
        resourceRules: [{ apiGroups: [nats.deinstapel.de], apiVersions: ['*'], operations: [DELETE], resources: ['*'] }]
      validations: [{ expression: request.namespace != "refusing" }]`);
  await t.admin.apply({
    ...{ apiVersion: policy!.apiVersion, kind: 'ValidatingAdmissionPolicyBinding', metadata: { name: 'no-deletions' } },
    spec: { policyName: 'no-deletions', validationActions: ['Deny'] },
  });
  for (const name of doomed) await t.admin.delete(namespace(name));

  // In both, the controller says that our finalizer does not remain without having looked.
  await reported('with-pod', 'NamespaceFinalizersRemaining', 'finished');
  await t.patch(pod, { metadata: { finalizers: null } });
  await reported('refusing', 'NamespaceDeletionContentFailure', 'no-deletions');
  await Promise.all(doomed.map(twoPasses));
  expect(await Promise.all(doomed.map(grantsIn))).toEqual([4, 4, 4]);
  await t.admin.delete(policy!);

  running = await operator.start();
  await Promise.all(connections.map((connection) => closed(connection)));
  for (const name of doomed) await t.gone(namespace(name), { timeout: 90_000 });
  for (const name of doomed) expect(await nats.admits(creds[name]!)).toBe(false);
  expect(await nats.admits(creds.nats!)).toBe(true);
});

test('an operator that starts without those namespaces serves the rest, and lets one more go', async () => {
  await running.stop();
  running = await operator.start();
  expect(await nats.admits(await t.creds(await t.apply(t.user('newcomer'))))).toBe(true);
  const connection = await nats.connect(creds.watched);
  await t.admin.delete(namespace('watched'));
  await closed(connection);
  await t.gone(namespace('watched'));
});

test('an upgrade fails while it lists a namespace that is gone, and works without it', async () => {
  await expect(upgrade({})).rejects.toThrow(/namespaces "[\w-]+" not found/);
  await upgrade({ namespaces: ['nats', 'dropped', 'last'] });
  expect(await grantsIn('unserved')).toBe(0);
});

test('Helm can take its Roles out of a namespace that is waiting for the operator', async () => {
  for (const name of ['dropped', 'last']) await t.admin.delete(namespace(name));
  for (const name of ['dropped', 'last']) await reported(name, 'NamespaceFinalizersRemaining', FINALIZER);
  await upgrade({ namespaces: ['nats', 'last'] });
  expect([await grantsIn('dropped'), await grantsIn('last')]).toEqual([0, 4]);
  await helm(['uninstall', ...release, '--wait'], { cluster });
  expect(await grantsIn('last')).toBe(0);
});
