// Lists that are large, or that break off halfway.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { describe, expect, test } from 'vitest';
import { USER } from '../../src/api/kinds.ts';
import { KubeClient } from '../../src/kube/client.ts';
import { type ClusterConfig } from '../../src/kube/cluster-config.ts';
import { loadClusterConfig } from '../../src/kube/config.ts';
import { SECRET } from '../../src/kube/resources.ts';
import { ConnectionError, Transport } from '../../src/kube/transport.ts';
import { onCleanup, repositoryPath, run, sharedScenario } from '../testbed/index.ts';
import { commandLine } from './install/dockerfile.ts';

function clientFor(config: ClusterConfig): KubeClient {
  const transport = new Transport(config);
  onCleanup(() => transport.close());
  return new KubeClient(transport);
}

describe('on the API server', () => {
  const count = 50;
  const t = sharedScenario({ start: false }, async (t) => {
    onCleanup(() => t.admin.request('DELETE', `/api/v1/namespaces/${t.ns()}/secrets`));
    const text = randomBytes(500_000).toString('hex');
    for (let i = 0; i < count; i++) await t.admin.create(t.secretManifest(`large-${i}`, { text }));
  });

  test.each(['paged', 'streaming'])('a %s list of 1 MB Secrets costs no more than a few of them', async (form) => {
    const script = repositoryPath('test/e2e/kube-lists/measure.ts');
    const [node, args] = commandLine(script, [t.cluster.kubeconfig, t.ns(), form]);
    const { stdout } = await run(node, ['--import=tsx', ...args], { cwd: repositoryPath() });
    const { listed, grownMiB } = JSON.parse(stdout);
    expect(listed).toBe(count);
    expect(grownMiB).toBeLessThan(40);
  });

  test('the last batch has the version, also for custom resources, which state it after their items', async () => {
    const users = await t.apply([t.user('a'), t.user('b'), t.user('c')]);
    const client = clientFor(await loadClusterConfig({ kubeconfig: t.cluster.kubeconfig }));
    const batches = [];
    for await (const batch of client.pages(USER, { namespace: t.ns(), pageSize: 2 })) batches.push(batch);
    expect(batches.flatMap(({ items }) => items)).toEqual(users);
    expect(Number(batches.at(-1)!.resourceVersion)).toBeGreaterThanOrEqual(Number(users[2].metadata.resourceVersion));
  });
});

describe('a reply that stops after its first item', () => {
  async function firstBatch(options: { timeoutMs?: number; signal?: AbortSignal } = {}) {
    let response!: ServerResponse;
    const server = createServer((_, reply) => (response = reply).write('{"items":[{"metadata":{"name":"a"}},'));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onCleanup(() => server.close().closeAllConnections());
    const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    const client = clientFor({ server: url, namespace: 'a', credentials: async () => ({ headers: {}, tls: {} }) });
    const batches = client.pages(SECRET, options);
    expect((await batches.next()).value).toMatchObject({ items: [{ kind: 'Secret', metadata: { name: 'a' } }] });
    return { batches, response };
  }

  test('fails at the deadline', async () => {
    const { batches } = await firstBatch({ timeoutMs: 2000 });
    await expect(batches.next()).rejects.toThrow(/^GET .*secrets: no answer in time$/);
  });

  test('fails when the connection is cut', async () => {
    const { batches, response } = await firstBatch();
    response.destroy();
    await expect(batches.next()).rejects.toThrow(ConnectionError);
  });

  test('fails when the server ends it', async () => {
    const { batches, response } = await firstBatch();
    response.end();
    await expect(batches.next()).rejects.toThrow('not JSON');
  });

  test('fails when it is aborted', async () => {
    const stopper = new AbortController();
    const { batches } = await firstBatch({ signal: stopper.signal });
    stopper.abort();
    await expect(batches.next()).rejects.toThrow('aborted');
  });

  test('is hung up on when the caller stops reading', async () => {
    const { batches, response } = await firstBatch();
    await Promise.all([once(response, 'close'), batches.return(undefined)]);
    expect(response.writableEnded).toBe(false);
  });
});
