// `make demo` and, with --stay, `make dev`: the samples on a throwaway control plane and NATS server.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { NatsConnection } from 'nats';
import { cleanUpEverything } from '../test/testbed/cleanup.ts';
import { operatorServiceAccount, type Cluster } from '../test/testbed/cluster.ts';
import { ControlPlane } from '../test/testbed/control-plane.ts';
import { eventually } from '../test/testbed/eventually.ts';
import { NatsCluster } from '../test/testbed/nats-cluster.ts';
import { conditionsOf, label, readManifests, summarize, type KubeObject } from '../test/testbed/objects.ts';
import { repositoryPath } from '../test/testbed/paths.ts';
import { lastLines, temporaryDirectory } from '../test/testbed/process.ts';
import { buildBundle, ProductProcess } from '../test/testbed/product.ts';
import { program } from '../test/testbed/programs.ts';
import { OTHER_SUBJECT, OWN_SUBJECT, showPublishes, showRevocation, step } from './walkthrough.ts';

/** Shorter than the operator's default, so that the demo need not wait two minutes. */
const REVOKE_AFTER = '2s';

const stay = process.argv.includes('--stay');
let operator: ProductProcess | undefined;

async function untilReady({ admin }: Cluster, ref: KubeObject): Promise<void> {
  const check = async () => {
    const object = await admin.get(ref);
    const ready = conditionsOf(object).some(({ type, status }) => type === 'Ready' && status === 'True');
    if (!ready) throw new Error(summarize(object));
  };
  await eventually(check, { what: `${label(ref)} to be Ready`, timeout: 60_000 });
  step(`  ${label(ref)} is Ready`);
}

async function credsOf({ admin }: Cluster, { metadata }: KubeObject): Promise<string> {
  return (await admin.secretData(metadata.name, metadata.namespace))['user.creds']!;
}

async function editAndDelete(
  plane: Cluster,
  nats: NatsCluster,
  user: KubeObject,
  first: NatsConnection,
): Promise<void> {
  const firstCreds = await credsOf(plane, user);
  step(`Editing ${label(user)}, so that it may publish to ${OTHER_SUBJECT} instead`);
  await plane.admin.patch(user, { spec: { permissions: { pub: { allow: [OTHER_SUBJECT] } } } });
  await eventually(async () => (await credsOf(plane, user)) !== firstCreds, { what: 'new credentials' });
  step('  its Secret has new credentials; connecting with those');
  const creds = await credsOf(plane, user);
  const second = await nats.connect(creds);
  await showPublishes(second, OTHER_SUBJECT);

  step(`Watching the first connection, whose credentials end after ${REVOKE_AFTER} (2m by default)`);
  await showRevocation(nats, first, firstCreds);

  step(`Deleting ${label(user)}, and watching the second connection`);
  if (second.isClosed()) throw new Error('The second connection has closed too early.');
  await plane.admin.delete(user);
  await showRevocation(nats, second, creds);
}

async function serve(plane: ControlPlane, nats: NatsCluster, creds: string): Promise<void> {
  const credsFile = join(temporaryDirectory('creds'), 'user.creds');
  writeFileSync(credsFile, creds, { mode: 0o600 });
  console.log(`
Running until Ctrl-C, which discards everything. In another terminal:

  export KUBECONFIG=${plane.kubeconfig}
  export NATS_URL=${nats.url}
  export NATS_CREDS=${credsFile}
  ${await program('kubectl')} get nats --all-namespaces

The operator's log follows.
`);
  const running = operator!.process!;
  let shown = operator!.output.length;
  const follow = setInterval(() => {
    process.stdout.write(operator!.output.slice(shown));
    shown = operator!.output.length;
  }, 200);
  const stopped = await Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM'), running.exited]);
  clearInterval(follow);
  if (!Array.isArray(stopped)) throw new Error('The operator has stopped.');
}

async function main(): Promise<void> {
  step('Starting etcd and kube-apiserver, and installing the CRDs and roles');
  const [plane, bundle] = await Promise.all([ControlPlane.start(), buildBundle()]);
  await plane.installCrds();
  await plane.installRbac();
  await plane.admin.applyFiles(repositoryPath('config/default/shared-roles.yaml'));
  if (stay) await plane.startControllerManager();

  step('Starting the operator under its ServiceAccount');
  const kubeconfig = await plane.serviceAccountKubeconfig(operatorServiceAccount);
  const grace = stay ? [] : ['--revoke-after', REVOKE_AFTER];
  operator = new ProductProcess({ bundle, args: ['operator', '--kubeconfig', kubeconfig, ...grace] });
  await operator.start();

  step('Applying config/samples');
  const samples = readManifests(repositoryPath('config/samples'));
  const sample = (kind: string) => samples.find((object) => object.kind === kind)!;
  const [root, account, user] = [sample('NatsOperator'), sample('NatsAccount'), sample('NatsUser')];
  const nats = await NatsCluster.reserve();
  root.spec.servers = { urls: nats.urls };
  await plane.admin.apply(samples.filter(({ kind }) => kind === 'Namespace'));
  await Promise.all(samples.filter(({ kind }) => kind !== 'Namespace').map((object) => plane.admin.apply(object)));
  await untilReady(plane, root);

  const serverConfig = `${root.metadata.name}-server-config`;
  step(`Starting nats-server on the auth.conf of Secret ${serverConfig}`);
  await nats.start((await plane.admin.secretData(serverConfig, root.metadata.namespace))['auth.conf']);
  await untilReady(plane, account);
  await untilReady(plane, user);

  step(`Connecting with the user.creds of Secret ${user.metadata.name}`);
  const creds = await credsOf(plane, user);
  const connection = await nats.connect(creds);
  await showPublishes(connection, OWN_SUBJECT);

  if (stay) {
    await connection.close();
    return serve(plane, nats, creds);
  }
  await editAndDelete(plane, nats, user, connection);
  step('Done. `make dev` keeps these servers running, for manifests of your own.');
}

try {
  await main();
} catch (error) {
  console.error(error);
  if (operator) console.error(`The operator's last log lines:\n${lastLines(operator.output)}`);
  process.exitCode = 1;
} finally {
  await cleanUpEverything();
}
