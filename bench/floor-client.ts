// The floor: a process that makes the operator's writes from ready-made bodies, and decides nothing.
import type { IncomingMessage } from 'node:http';
import { Agent, request } from 'node:https';
import { createInterface } from 'node:readline';
import { json, text } from 'node:stream/consumers';
import pMap from 'p-map';
import { FINALIZER } from '../src/api/names.ts';
import type { Endpoint } from '../test/testbed/admin-client.ts';
import type { KubeObject } from '../test/testbed/objects.ts';
import type { Outcome } from './turns.ts';

export interface FloorJob {
  endpoint: Endpoint;
  apiVersion: string;
  /** As the operator wrote them for one user. */
  secret: KubeObject;
  status: object;
  /** Without these, it serves each user that is created from now on. */
  users?: KubeObject['metadata'][];
}

const CONCURRENCY = 32;

const { endpoint, apiVersion, secret, status, users } = (await json(process.stdin)) as FloorJob;
const agent = new Agent({ keepAlive: true, ca: endpoint.ca });

function open(method: string, path: string, body?: object): Promise<IncomingMessage> {
  const type = method === 'PATCH' ? 'application/merge-patch+json' : 'application/json';
  const headers = { authorization: `Bearer ${endpoint.token}`, 'content-type': type };
  return new Promise((resolve, reject) =>
    request(endpoint.url + path, { method, headers, agent }, resolve)
      .on('error', reject)
      .end(body && JSON.stringify(body)),
  );
}

async function send(method: string, path: string, body?: object): Promise<string> {
  const response = await open(method, path, body);
  const answer = await text(response);
  if (response.statusCode! >= 300) throw new Error(`${method} ${path}: ${answer}`);
  return answer;
}

async function serve({ namespace, name, uid, resourceVersion, finalizers }: KubeObject['metadata']): Promise<void> {
  const path = `/apis/${apiVersion}/namespaces/${namespace}/natsusers/${name}`;
  if (!finalizers) {
    const answer = await send('PATCH', path, { metadata: { resourceVersion, finalizers: [FINALIZER] } });
    resourceVersion = JSON.parse(answer).metadata.resourceVersion;
  }
  const { labels, ownerReferences } = secret.metadata;
  const metadata = { name, namespace, labels, ownerReferences: [{ ...ownerReferences[0], name, uid }] };
  await send('POST', `/api/v1/namespaces/${namespace}/secrets`, { ...secret, metadata });
  await send('PATCH', `${path}/status`, { metadata: { resourceVersion }, status });
}

if (users) {
  // The client's own launch does not count.
  const [from, cpuBefore] = [Date.now(), process.cpuUsage()];
  await pMap(users, serve, { concurrency: CONCURRENCY });
  const { user, system } = process.cpuUsage(cpuBefore);
  console.log(
    JSON.stringify({ from, to: Date.now(), users: users.length, cpuMs: (user + system) / 1000 } satisfies Outcome),
  );
  agent.destroy();
} else {
  const { resourceVersion } = JSON.parse(await send('GET', `/apis/${apiVersion}/natsusers?limit=1`)).metadata;
  const input = await open('GET', `/apis/${apiVersion}/natsusers?watch=true&resourceVersion=${resourceVersion}`);
  console.log('watching');
  for await (const line of createInterface({ input })) {
    const { type, object } = JSON.parse(line);
    if (type === 'ADDED') await serve(object.metadata);
  }
}
