// Runs the floor's client in a process of its own, as the operator's ServiceAccount.
import { onCleanup } from '../test/testbed/cleanup.ts';
import { operatorServiceAccount } from '../test/testbed/cluster.ts';
import { type KubeObject, natsApiVersion } from '../test/testbed/objects.ts';
import { repositoryPath } from '../test/testbed/paths.ts';
import { Process } from '../test/testbed/process.ts';
import type { Floor, FloorJob } from './floor-client.ts';
import type { Stack } from './stack.ts';

export type Bodies = Pick<FloorJob, 'secret' | 'status'>;

export async function bodiesOf(stack: Stack, user: KubeObject): Promise<Bodies> {
  const { name, namespace } = user.metadata;
  const secret = await stack.admin.get({ kind: 'Secret', name, namespace });
  return { secret, status: (await stack.admin.get(user)).status };
}

async function startClient({ cluster }: Stack, job: Omit<FloorJob, 'endpoint'>): Promise<Process> {
  const endpoint = { ...cluster.address, token: await cluster.serviceAccountToken(operatorServiceAccount) };
  const client = new Process(process.execPath, ['--import', 'tsx', repositoryPath('bench/floor-client.ts')], {
    input: JSON.stringify({ ...job, endpoint }),
    cwd: repositoryPath('.'),
  });
  onCleanup(() => client.kill());
  return client;
}

export async function measureFloor(stack: Stack, bodies: Bodies, users: KubeObject[]): Promise<Floor> {
  const metadata = users.map((user) => ({ ...user.metadata, managedFields: undefined }));
  const client = await startClient(stack, { ...bodies, apiVersion: users[0]!.apiVersion, users: metadata });
  if ((await client.exited) !== 0) throw new Error(`The floor's client failed:\n${client.output}`);
  return JSON.parse(client.stdout) as Floor;
}

export async function startWatchingFloor(stack: Stack, bodies: Bodies): Promise<Process> {
  const client = await startClient(stack, { ...bodies, apiVersion: natsApiVersion });
  await client.until(() => client.stdout.includes('watching'), { what: "the floor's watch" });
  return client;
}
