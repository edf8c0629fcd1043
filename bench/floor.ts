// Runs the floor's client in a process of its own, as the operator's ServiceAccount.
import { onCleanup } from '../test/testbed/cleanup.ts';
import { operatorServiceAccount } from '../test/testbed/cluster.ts';
import { type KubeObject, natsApiVersion } from '../test/testbed/objects.ts';
import { repositoryPath } from '../test/testbed/paths.ts';
import { Process } from '../test/testbed/process.ts';
import type { FloorJob } from './floor-client.ts';
import type { Stack } from './stack.ts';
import type { Outcome, Side } from './turns.ts';

export type Bodies = Pick<FloorJob, 'secret' | 'status'>;

async function startClient({ cluster }: Stack, job: Omit<FloorJob, 'endpoint'>): Promise<Process> {
  const endpoint = { ...cluster.address, token: await cluster.serviceAccountToken(operatorServiceAccount) };
  const client = new Process(process.execPath, ['--import', 'tsx', repositoryPath('bench/floor-client.ts')], {
    input: JSON.stringify({ ...job, endpoint }),
    cwd: repositoryPath('.'),
  });
  onCleanup(() => client.kill());
  return client;
}

/** Has the operator issue one user, and stops it again. */
export async function sampleBodies(stack: Stack): Promise<Bodies> {
  await stack.operatorProcess.start();
  const user = await stack.ready(await stack.apply(stack.member('sample', 'other')));
  await stack.operatorProcess.stop();
  const { name, namespace } = user.metadata;
  return { secret: await stack.admin.get({ kind: 'Secret', name, namespace }), status: user.status! };
}

export function floorSide(stack: Stack, bodies: Bodies, users: KubeObject[]): Side {
  const metadata = users.map((user) => ({ ...user.metadata, managedFields: undefined }));
  let client: Process | undefined;
  return {
    processes: () => [client, stack.cluster.apiServer, stack.cluster.etcd],
    async run() {
      client = await startClient(stack, { ...bodies, apiVersion: users[0]!.apiVersion, users: metadata });
      if ((await client.exited) !== 0) throw new Error(`The floor's client failed:\n${client.output}`);
      return JSON.parse(client.stdout) as Outcome;
    },
  };
}

export async function startWatchingFloor(stack: Stack, bodies: Bodies): Promise<Process> {
  const client = await startClient(stack, { ...bodies, apiVersion: natsApiVersion });
  await client.until(() => client.stdout.includes('watching'), { what: "the floor's watch" });
  return client;
}
