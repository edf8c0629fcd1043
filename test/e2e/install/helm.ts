import { parseManifests, program, repositoryPath, run, temporaryDirectory } from '../../testbed/index.ts';
import type { Cluster, KubeObject } from '../../testbed/index.ts';
import type { RunResult } from '../../testbed/process.ts';
import { Workspace } from '../../testbed/workspace.ts';

export const chart = repositoryPath('charts/nats-jwt-operator');
export const image = { repository: 'registry.test/operator' };
export const restricted = { 'pod-security.kubernetes.io/enforce': 'restricted' };

interface HelmOptions {
  cluster?: Cluster;
  values?: object;
}

export async function helm(args: string[], { cluster, values }: HelmOptions = {}): Promise<RunResult> {
  const home = temporaryDirectory('helm');
  const env = {
    ...(cluster && { KUBECONFIG: cluster.kubeconfig }),
    ...Object.fromEntries(
      ['HELM_CACHE_HOME', 'HELM_CONFIG_HOME', 'HELM_DATA_HOME', 'KUBECACHEDIR'].map((name) => [name, home]),
    ),
  };
  const input = values && JSON.stringify(values);
  return run(await program('helm'), [...args, ...(input ? ['--values=-'] : [])], { env, input });
}

/** Our chart's objects, for the release `demo` in the namespace `system`. */
export async function render(values: object = {}, args: string[] = []): Promise<KubeObject[]> {
  const command = ['template', 'demo', chart, '--namespace=system', ...args];
  return parseManifests((await helm(command, { values: { image, ...values } })).stdout);
}

/** The shorthands of a scenario, for a cluster in which a test installs the operator itself. */
export class Site extends Workspace {
  constructor(
    readonly cluster: Cluster,
    namespaces: string[],
  ) {
    super(namespaces, false);
  }

  deployment(name: string, namespace: string): Promise<KubeObject> {
    return this.admin.get({ apiVersion: 'apps/v1', kind: 'Deployment', name, namespace });
  }

  /** Our objects and their Secrets. Any write to one of them changes the result. */
  async versions(): Promise<string[]> {
    const objects = await this.list('NatsOperator', 'NatsAccount', 'NatsUser', 'Secret');
    return objects.map(({ kind, metadata }) => `${kind} ${metadata.name} ${metadata.uid} ${metadata.resourceVersion}`);
  }
}
