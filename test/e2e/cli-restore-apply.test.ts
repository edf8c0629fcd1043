// After a restore, the manifests in Git must win: with every tool, and whichever release made the backup.
import { randomBytes } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { generateIdentity, identityToRecipient } from 'age-encryption';
import { beforeAll, describe, expect, test } from 'vitest';
import { FINALIZER } from '../../src/api/names.ts';
import { ApiProxy, bundle, eventually, natsApiVersion, run, sharedCluster } from '../testbed/index.ts';
import { type Cluster, type KubeObject, temporaryDirectory, writeKubeconfig } from '../testbed/index.ts';
import { helm } from './install/helm.ts';
import { buildRelease, withoutHistory } from './released/release.ts';

type Tool = (objects: KubeObject[]) => Promise<unknown>;
interface Case {
  name: string;
  before: Tool;
  after?: Tool;
  /** What the tool itself adds to each object. */
  marks?: { labels?: object; annotations?: object };
  /** The tool has made the namespace again before the restore. */
  namespaceFirst?: boolean;
}

let cluster: Cluster;

const kubectl =
  (...args: string[]): Tool =>
  (items) =>
    cluster.kubectl([...args, '-f', '-'], { input: JSON.stringify({ apiVersion: 'v1', kind: 'List', items }) });
const serverSide = (manager = 'kubectl') => kubectl('apply', '--server-side', `--field-manager=${manager}`);

/** Helm's record of the release is in the namespace, and so is lost with it. */
const helmInstall =
  (...flags: string[]): Tool =>
  async (objects) => {
    const chart = temporaryDirectory('chart');
    mkdirSync(join(chart, 'templates'));
    writeFileSync(join(chart, 'Chart.yaml'), 'apiVersion: v2\nname: app\nversion: 1.0.0\n');
    objects.forEach((object, i) => writeFileSync(join(chart, `templates/${i}.yaml`), JSON.stringify(object)));
    const namespace = `--namespace=${objects[0]!.metadata.name}`;
    await helm(['install', 'app', chart, namespace, ...flags], { cluster });
  };

function manifests(namespace: string, wide: boolean, marks: Case['marks'] = {}): KubeObject[] {
  const texts = { changed: wide ? 'wide' : 'narrow', ...(wide && { dropped: 'yes' }) };
  const shared = { labels: { ...texts, ...marks.labels }, annotations: { ...texts, ...marks.annotations } };
  const ours = (kind: string, spec: object) => ({
    ...{ apiVersion: natsApiVersion, kind, spec },
    metadata: { name: 'app', namespace, ...shared },
  });
  const subjects = wide ? ['>'] : ['orders.>'];
  const data = Object.fromEntries(Object.entries(texts).map(([key, text]) => [key, btoa(text)]));
  return [
    { apiVersion: 'v1', kind: 'Namespace', metadata: { name: namespace, ...shared } },
    { apiVersion: 'v1', kind: 'Secret', metadata: { name: 'seed', namespace, ...shared }, data },
    ours('NatsUserRule', { pubAllow: subjects, ...(wide && { subAllow: subjects }) }),
    ours('NatsUser', {
      accountRef: { name: 'app' },
      keys: { identitySecretRef: { name: 'seed' } },
      suspend: !wide,
      permissions: { pub: { allow: subjects }, ...(wide && { sub: { allow: subjects } }) },
      ...(wide && { bearer_token: true }),
    }),
  ];
}

function casesFor(released: boolean): Case[] {
  const flux = { labels: { 'kustomize.toolkit.fluxcd.io/name': 'apps' } };
  const argo = { annotations: { 'argocd.argoproj.io/tracking-id': 'apps' } };
  const adopting = helmInstall('--create-namespace', '--take-ownership');
  return [
    { name: 'server-side apply', before: serverSide() },
    { name: 'client-side apply', before: kubectl('apply') },
    { name: 'server-side apply, which made the namespace', before: serverSide(), namespaceFirst: true },
    { name: 'client-side apply, which made the namespace', before: kubectl('apply'), namespaceFirst: true },
    { name: 'server-side after client-side apply', before: kubectl('apply'), after: serverSide() },
    { name: 'server-side apply after create', before: kubectl('create'), after: serverSide() },
    { name: 'client-side apply after create', before: kubectl('create'), after: kubectl('apply') },
    // The released format lacks the annotations by which Helm knows its namespace.
    { name: 'Helm', before: adopting, after: released ? helmInstall('--take-ownership') : helmInstall() },
    { name: 'Flux', before: serverSide('kustomize-controller'), marks: flux },
    { name: 'Argo CD', before: serverSide('argocd-controller'), marks: argo },
    ...(released ? [] : [{ name: 'a tool that leaves no mark', before: serverSide('other') }]),
  ];
}

/** Applies the wide manifests of each case, makes a backup, and loses the namespaces. Returns how to restore. */
async function backUpAndLose(cases: (Case & { namespace: string })[], executable: string) {
  const cwd = temporaryDirectory('backup');
  const identity = await generateIdentity();
  writeFileSync(join(cwd, 'key.txt'), identity);
  const setFinalizers = (namespace: string, finalizers: string[]) =>
    cluster.admin.patch({ kind: 'NatsUser', name: 'app', namespace }, { metadata: { finalizers } });
  for (const { namespace, before, marks } of cases) {
    await before(manifests(namespace, true, marks));
    await setFinalizers(namespace, [FINALIZER]);
  }
  const scope = cases.flatMap(({ namespace }) => ['-n', namespace]);
  const backup = [executable, 'backup', 'saved.age', '-r', await identityToRecipient(identity), ...scope];
  await run(process.execPath, backup, { cwd, env: { KUBECONFIG: cluster.kubeconfig } });
  for (const { namespace } of cases) {
    await setFinalizers(namespace, []);
    await cluster.admin.delete({ kind: 'Namespace', name: namespace });
  }
  for (const { namespace, before, namespaceFirst } of cases) {
    await eventually(async () => !(await cluster.admin.find({ kind: 'Namespace', name: namespace })));
    if (namespaceFirst) await before(manifests(namespace, false).slice(0, 1));
  }
  const restore = [await bundle(), 'restore', 'saved.age', '-i', 'key.txt'];
  return (flags: string[] = [], KUBECONFIG = cluster.kubeconfig) =>
    run(process.execPath, [...restore, ...flags], { cwd, env: { KUBECONFIG } });
}

async function expectNarrowerToWin({ namespace, before, after = before, marks }: Case & { namespace: string }) {
  const narrow = manifests(namespace, false, marks);
  for (const object of narrow) expect((await cluster.admin.get(object)).metadata.labels.dropped).toBe('yes');
  await after(narrow);
  for (const wanted of narrow) {
    const { metadata, spec, data } = await cluster.admin.get(wanted);
    for (const texts of [metadata.labels, metadata.annotations]) {
      expect(texts.changed, wanted.kind).toBe('narrow');
      expect(Object.keys(texts).join(), wanted.kind).not.toMatch(/dropped|restoring/);
    }
    expect(data).toEqual(wanted.data);
    if (wanted.spec) expect(spec).toEqual(wanted.spec);
    if (wanted.kind === 'NatsUser') expect(metadata.finalizers).toEqual([FINALIZER]);
  }
}

const placed = (each: Case) => ({ ...each, namespace: `restored-${randomBytes(4).toString('hex')}` });

beforeAll(async () => void (cluster = await sharedCluster()));

for (const released of [false, true]) {
  describe.skipIf(released && withoutHistory)(`a backup by ${released ? 'the last release' : 'this one'}`, () => {
    const cases = casesFor(released).map(placed);

    beforeAll(async () => {
      const restore = await backUpAndLose(cases, released ? (await buildRelease()).bundle : await bundle());
      await restore();
    });

    test.each(cases)('gives way to $name', expectNarrowerToWin);
  });
}

test('--field-manager names a new tool, also when the restore is interrupted before each hand-over', async () => {
  const moved = placed({ name: 'moved', before: serverSide('old'), after: serverSide('new') });
  const restore = await backUpAndLose([moved], await bundle());
  const proxy = await ApiProxy.start(cluster.address);
  const proxied = writeKubeconfig({ url: proxy.url, ca: proxy.ca, token: cluster.address.token });
  for (const match of [/^PATCH /, /^PATCH .*secrets/, /^PATCH .*natsuserrules/, /^PATCH .*natsusers/]) {
    proxy.inject({ status: 500, match });
    await expect(restore(['--field-manager=new'], proxied)).rejects.toThrow('Run the same command again');
  }
  await restore(['--field-manager=new']);
  await expectNarrowerToWin(moved);
});
