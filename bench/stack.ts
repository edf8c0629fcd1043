// A control plane, three NATS servers and the operator, started as its image starts it.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pMap from 'p-map';
import { cleanupScope } from '../test/testbed/cleanup.ts';
import { operatorServiceAccount } from '../test/testbed/cluster.ts';
import { ControlPlane } from '../test/testbed/control-plane.ts';
import { NatsCluster } from '../test/testbed/nats-cluster.ts';
import { type KubeObject, conditionsOf, readManifests } from '../test/testbed/objects.ts';
import { repositoryPath } from '../test/testbed/paths.ts';
import { temporaryDirectory } from '../test/testbed/process.ts';
import { ProductProcess } from '../test/testbed/product.ts';
import { Workspace } from '../test/testbed/workspace.ts';
import { type Build, currentBuild, nodeArgsOf } from './builds.ts';
import { fixed } from './table.ts';

export const TEAMS = Array.from({ length: 10 }, (_, index) => `team-${index}`);
const POLL_MS = 25;
const LONGEST_WAIT_MS = 1_800_000;

export const hasCondition = (object: KubeObject, wanted: string): boolean =>
  conditionsOf(object).some(({ type, status }) => type === wanted && status === 'True');

/** Its subjects are its own, so no two specs are alike. It expires, so a renewal is scheduled for it. */
export function memberSpec(name: string): object {
  const permissions = {
    pub: { allow: [`orders.${name}.>`, 'events.>'] },
    sub: { allow: [`_INBOX.${name}.>`, 'events.>'] },
  };
  return { permissions, ttl: '30d' };
}

/** Asks at a steady pace: `eventually` backs off, which would blur a measurement. */
export async function poll(what: string, check: () => boolean | Promise<boolean>, everyMs = POLL_MS): Promise<void> {
  const deadline = performance.now() + LONGEST_WAIT_MS;
  while (!(await check())) {
    if (performance.now() > deadline) throw new Error(`Gave up waiting for ${what}.`);
    await sleep(everyMs);
  }
}

/** How long the work took, in milliseconds. */
export async function timed(work: () => Promise<unknown>): Promise<number> {
  const started = performance.now();
  await work();
  return performance.now() - started;
}

interface StackOptions {
  /** Whether the admission policy adds the finalizer. */
  policy: boolean;
  /** The current one by default. */
  build?: Build;
}

export class Stack extends Workspace {
  cluster!: ControlPlane;
  nats!: NatsCluster;
  operatorProcess!: ProductProcess;
  readonly #serviceAccount = temporaryDirectory('service-account');

  private constructor(
    readonly policy: boolean,
    readonly build: Build,
  ) {
    super(['nats', 'other', ...TEAMS], false);
  }

  /** The operator `root` and the account `app` are Ready, and the operator is stopped. Everything ends with `use`. */
  static async with<T>({ policy, build }: StackOptions, use: (stack: Stack) => Promise<T>): Promise<T> {
    const end = cleanupScope();
    try {
      const stack = new Stack(policy, build ?? (await currentBuild()));
      await stack.#start();
      return await use(stack);
    } finally {
      await end();
    }
  }

  /** As the chart runs it. */
  newOperator(): ProductProcess {
    const { hostname, port } = new URL(this.cluster.address.url);
    const pod = { KUBERNETES_SERVICE_HOST: hostname, KUBERNETES_SERVICE_PORT: port, KUBECONFIG: '' };
    return new ProductProcess({
      bundle: this.build.bundle,
      args: ['operator', '--leader-elect'],
      env: { ...pod, SERVICE_ACCOUNT_DIRECTORY: this.#serviceAccount },
      nodeArgs: [...nodeArgsOf(this.build), '--import', repositoryPath('bench/as-pod.mjs')],
    });
  }

  member(name: string, namespace: string): KubeObject {
    return this.user(name, memberSpec(name), namespace);
  }

  /** Creates users, spread over the namespaces, and returns them as stored. */
  async createUsers(count: number, namespaces = TEAMS, prefix = 'user'): Promise<KubeObject[]> {
    const name = (index: number) => `${prefix}-${String(index).padStart(5, '0')}`;
    return this.createAll(
      Array.from({ length: count }, (_, index) => this.member(name(index), namespaces[index % namespaces.length]!)),
    );
  }

  async createAll(objects: KubeObject[]): Promise<KubeObject[]> {
    return pMap(objects, (object) => this.admin.create(object), { concurrency: 16 });
  }

  /** Watches the last object first: asking again and again would take the API server's time from the operator. */
  async untilReady(objects: KubeObject[], operator = this.operatorProcess): Promise<void> {
    const last = objects.at(-1)!;
    const namespace = new RegExp(`^(${[...new Set(objects.map(({ metadata }) => metadata.namespace))].join('|')})$`);
    const labels = { kind: last.kind, namespace, ready: /False|Unknown/ };
    const only = { namespace: last.metadata.namespace, fieldSelector: `metadata.name=${last.metadata.name}` };
    const watch = await this.admin.watch(last.kind, only);
    const atFirst = await this.admin.get(last);
    await poll(`the last ${last.kind}`, () => {
      if (!operator.running) throw new Error(`The operator ended:\n${operator.output.slice(-2000)}`);
      return hasCondition(watch.events.at(-1)?.object ?? atFirst, 'Ready');
    });
    watch.stop();
    await poll(`every ${last.kind}`, async () => (await operator.metrics()).sum('nats_jwt_objects', labels) === 0);
  }

  /** The sizes of an object of ours and of its Secret in etcd. */
  async storedSizes({ kind, metadata: { namespace, name } }: KubeObject): Promise<string> {
    const size = async (resource: string) => {
      const body = JSON.stringify({ key: btoa(`/registry/${resource}/${namespace}/${name}`) });
      const answer: any = await (await fetch(`${this.cluster.etcdUrl}/v3/kv/range`, { method: 'POST', body })).json();
      return fixed(atob(answer.kvs[0].value).length);
    };
    return `${await size(`nats.deinstapel.de/${kind.toLowerCase()}s`)} and ${await size('secrets')} bytes`;
  }

  async #start(): Promise<void> {
    this.cluster = await ControlPlane.start();
    await this.cluster.installCrds(readManifests(join(this.build.root, 'crds')));
    await this.cluster.installRbac();
    await this.cluster.crdsSettled();
    await Promise.all(this.namespaces.map((name) => this.cluster.createNamespace(name)));
    if (this.policy) await this.cluster.installAdmissionPolicy();
    const token = await this.cluster.serviceAccountToken(operatorServiceAccount);
    const mounted = { token, 'ca.crt': this.cluster.address.ca, namespace: operatorServiceAccount.namespace };
    for (const [name, text] of Object.entries(mounted)) writeFileSync(join(this.#serviceAccount, name), text);
    this.nats = await NatsCluster.reserve({ servers: 3, jetstream: false });
    this.operatorProcess = await this.newOperator().start();
    await this.ready(await this.apply(this.operator('root', { servers: { urls: this.nats.urls } })));
    await this.nats.start((await this.secret('root-server-config'))['auth.conf']!);
    await this.condition(await this.apply(this.account('app')), 'Delivered');
    await this.operatorProcess.idle();
    await this.operatorProcess.stop();
  }
}
