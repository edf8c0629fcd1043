import { build } from 'esbuild';
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { beforeAll, beforeEach, expect, it } from 'vitest';
import {
  ApiProxy,
  type Cluster,
  onCleanup,
  Process,
  repositoryPath,
  sharedCluster,
  temporaryDirectory,
  writeKubeconfig,
} from '../testbed/index.ts';
import { Metrics } from '../testbed/metrics.ts';

// The smallest controller: while it leads, it keeps writing its name into a ConfigMap.
const source = `
  import { Command } from 'commander';
  import { CONFIG_MAP } from './src/kube/resources.ts';
  import { addProcessOptions } from './src/process/flags.ts';
  import { startProcess } from './src/process/process.ts';

  const command = addProcessOptions(new Command().argument('<identity>'), { metrics: '127.0.0.1:0', probes: '127.0.0.1:0' });
  const [identity] = command.parse().args;
  const running = await startProcess({ name: 'sample', flags: command.opts() });
  const queue = running.createQueue({
    name: 'sample',
    concurrency: 1,
    handler: async () => {
      await running.client.mergePatch(CONFIG_MAP, running.namespace, 'writer', { data: { identity } });
      return { requeueAfterMs: 100 };
    },
  });
  const elector = running.elect({ name: 'lease', identity, leaseDurationMs: 8000, renewDeadlineMs: 6000, retryPeriodMs: 500 });
  running.addReadinessCheck(() => (elector.leading ? undefined : 'standing by'));
  await elector.whenLeading();
  queue.add(running.namespace + '/writer');
  queue.start();
`;

const executable = join(temporaryDirectory('sample'), 'sample.mjs');
let cluster: Cluster;
let proxy: ApiProxy;
let namespace: string;

beforeAll(async () => {
  cluster = await sharedCluster();
  await build({
    stdin: { contents: source, resolveDir: repositoryPath('.') },
    outfile: executable,
    bundle: true,
    platform: 'node',
    format: 'esm',
    banner: {
      js: "import { createRequire as bundleRequire } from 'node:module'; const require = bundleRequire(import.meta.url);",
    },
  });
});

beforeEach(async () => {
  proxy = await ApiProxy.start(cluster.address);
  namespace = (await cluster.createNamespace(`kube-${randomUUID().slice(0, 8)}`)).metadata.name;
  await cluster.admin.apply({ apiVersion: 'v1', kind: 'ConfigMap', metadata: { name: 'writer', namespace } });
});

const lease = () =>
  cluster.admin.get({ apiVersion: 'coordination.k8s.io/v1', kind: 'Lease', name: 'lease', namespace });
const writesBy = (identity: string) =>
  proxy.writes.filter(({ method, body }) => method === 'PATCH' && body.includes(identity)).length;

function launch(identity: string, ...flags: string[]) {
  const kubeconfig = writeKubeconfig({ url: proxy.url, ca: proxy.ca, token: cluster.address.token }, namespace);
  const child = new Process(process.execPath, [executable, identity, `--kubeconfig=${kubeconfig}`, ...flags]);
  onCleanup(() => child.kill());
  return child;
}

async function pair() {
  const first = launch('first');
  await first.until(() => writesBy('first') > 1);
  const second = launch('second');
  await second.until(() => second.stderr.includes('waiting for the lease'));
  return { first, second };
}

async function ask(child: Process, server: string, path: string) {
  const lines = child.stderr.trim().split('\n');
  const { address } = lines.map((line) => JSON.parse(line)).find((line) => line.server === server);
  const response = await fetch(`http://${address}${path}`);
  return { status: response.status, text: await response.text() };
}

it('serves probes and metrics, and releases the lease on SIGTERM', async () => {
  const { first, second } = await pair();
  expect(await ask(first, 'probes', '/readyz')).toEqual({ status: 200, text: 'ok' });
  expect(await ask(second, 'probes', '/readyz')).toEqual({ status: 503, text: 'standing by\n' });
  expect(await ask(second, 'probes', '/healthz')).toEqual({ status: 200, text: 'ok' });
  const metrics = new Metrics((await ask(first, 'metrics', '/metrics')).text);
  expect(metrics.sum('leader_election_master_status', { name: 'lease' })).toBe(1);
  expect(metrics.sum('controller_runtime_reconcile_total', { result: 'requeue_after' })).toBeGreaterThan(0);
  expect(metrics.sum('workqueue_queue_duration_seconds_count', { name: 'sample' })).toBeGreaterThan(0);
  expect(metrics.sum('rest_client_requests_total', { method: 'PATCH', code: '200' })).toBeGreaterThan(0);
  expect(writesBy('second')).toBe(0);

  expect(await first.stop()).toBe(0);
  expect(proxy.writes.filter(({ body }) => body.includes('"holderIdentity":""'))).toMatchObject([{ status: 200 }]);
  await second.until(() => writesBy('second') > 0);
  expect((await lease()).spec).toMatchObject({ holderIdentity: 'second', leaseTransitions: 1 });
});

it('exits without a write when it wakes from a freeze past its lease', async () => {
  const { first, second } = await pair();
  first.signal('SIGSTOP');
  await second.until(() => writesBy('second') > 0);
  const before = writesBy('first');
  first.signal('SIGCONT');
  expect(await first.exited).toBe(1);
  expect(first.stderr).toContain('lost the lead');
  // One write may have passed the guard just before the freeze.
  expect(writesBy('first')).toBeLessThanOrEqual(before + 1);
  expect((await lease()).spec.holderIdentity).toBe('second');
});

it('says in one line why it cannot start', async () => {
  const child = launch('first', `--metrics-bind-address=${new URL(proxy.url).host}`);
  expect(await child.exited).toBe(1);
  expect(child.stderr).toMatch(/"msg":"cannot start: cannot serve metrics on 127.0.0.1:\d+: .*EADDRINUSE/);
});
