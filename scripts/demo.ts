// `make demo` and, with --stay, `make dev`: the samples on a throwaway control plane and NATS server.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cleanUpEverything } from '../test/testbed/cleanup.ts';
import { operatorServiceAccount, type Cluster } from '../test/testbed/cluster.ts';
import { ControlPlane } from '../test/testbed/control-plane.ts';
import { eventually } from '../test/testbed/eventually.ts';
import { canPublish } from '../test/testbed/nats-client.ts';
import { NatsCluster } from '../test/testbed/nats-cluster.ts';
import { conditionsOf, label, readManifests, summarize, type KubeObject } from '../test/testbed/objects.ts';
import { repositoryPath } from '../test/testbed/paths.ts';
import { lastLines, temporaryDirectory } from '../test/testbed/process.ts';
import { buildBundle, ProductProcess } from '../test/testbed/product.ts';
import { program, type ProgramName } from '../test/testbed/programs.ts';

const stay = process.argv.includes('--stay');
let operator: ProductProcess | undefined;

function step(text: string): void {
  console.log(`[${process.uptime().toFixed(1).padStart(5)} s] ${text}`);
}

async function untilReady({ admin }: Cluster, ref: KubeObject): Promise<void> {
  const check = async () => {
    const object = await admin.get(ref);
    const ready = conditionsOf(object).some(({ type, status }) => type === 'Ready' && status === 'True');
    if (!ready) throw new Error(summarize(object));
  };
  await eventually(check, { what: `${label(ref)} to be Ready`, timeout: 60_000 });
  step(`  ${label(ref)} is Ready`);
}

async function tryCredentials(nats: NatsCluster, creds: string): Promise<void> {
  const connection = await nats.connect(creds);
  for (const [subject, expected] of [
    ['app.output.hello', true],
    ['billing.invoices', false],
  ] as const) {
    const allowed = await canPublish(connection, subject, 'hello');
    step(`  publish to ${subject}: ${allowed ? 'allowed' : 'refused'}`);
    if (allowed !== expected) throw new Error(`The permissions in config/samples ask for the opposite.`);
  }
  await connection.close();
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
  const needed: ProgramName[] = ['nats-server', 'etcd', 'kube-apiserver'];
  if (stay) needed.push('kube-controller-manager', 'kubectl');
  step(`Looking for ${needed.join(', ')} (the first run builds them: about ${stay ? 11 : 8} minutes on two cores)`);
  for (const name of needed) await program(name);

  step('Starting etcd and kube-apiserver, and installing the CRDs and roles');
  const [plane, bundle] = await Promise.all([ControlPlane.start(), buildBundle()]);
  await plane.installCrds();
  await plane.installRbac();
  if (stay) await plane.startControllerManager();

  step('Starting the operator under its ServiceAccount');
  const kubeconfig = await plane.serviceAccountKubeconfig(operatorServiceAccount);
  operator = new ProductProcess({ bundle, args: ['operator', '--kubeconfig', kubeconfig] });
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
  const creds = (await plane.admin.secretData(user.metadata.name, user.metadata.namespace))['user.creds']!;
  await tryCredentials(nats, creds);

  if (stay) await serve(plane, nats, creds);
  else step('Done. `make dev` does the same and keeps the servers running.');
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
