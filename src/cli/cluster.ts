// Reading a cluster with whatever rights the person has, and keeping track of what they did not reach.
import { namespaceName, objectName } from '../api/fields.ts';
import type { ObjectName } from '../api/objects.ts';
import { keyOf } from '../common/object-key.ts';
import { quote } from '../jwt/problem.ts';
import { KubeClient } from '../kube/client.ts';
import { loadClusterConfig } from '../kube/config.ts';
import { ApiError, isForbidden, isNotFound } from '../kube/errors.ts';
import type { Resource } from '../kube/resources.ts';
import { ConnectionError, Transport } from '../kube/transport.ts';
import { CommandError } from './failure.ts';
import type { InspectFlags } from './flags.ts';
import { warn } from './terminal.ts';

/** Objects from before our CRDs had defaults may lack these. */
export function complete<T>(resource: Resource, object: T): T {
  return resource.apiVersion === 'v1' ? { data: {}, ...object } : { spec: {}, status: {}, ...object };
}

/** The cluster lacks a CRD. */
export class UnknownKind extends CommandError {}

export class Cluster {
  readonly client: KubeClient;
  readonly namespace: string;
  /** What RBAC kept from us, in words. */
  readonly unseen = new Set<string>();
  readonly #timeoutMs: number | undefined;

  constructor(client: KubeClient, namespace: string, timeoutMs?: number) {
    this.client = client;
    this.namespace = namespace;
    this.#timeoutMs = timeoutMs;
  }

  /** Reads `name` or `namespace/name`. */
  nameOf(text: string): ObjectName {
    const [name = '', namespace = this.namespace, ...rest] = text.split('/').reverse();
    if (rest.length > 0 || !objectName.safeParse(name).success || !namespaceName.safeParse(namespace).success) {
      throw new CommandError(`${quote(text)} is neither a file that exists nor NAME or NAMESPACE/NAME of an object`);
    }
    return { namespace, name };
  }

  async get<T>(resource: Resource, { namespace, name }: ObjectName): Promise<T | undefined> {
    const object = await this.client.get<T>(resource, namespace, name, { timeoutMs: this.#timeoutMs });
    return object && complete(resource, object);
  }

  async require<T>(resource: Resource, name: ObjectName): Promise<T> {
    const object = await this.get<T>(resource, name);
    if (!object) throw new CommandError(`${resource.kind} ${keyOf(name)} does not exist; check the name and -n`);
    return object;
  }

  /** Undefined also where it may not be read, which `unseen` then records. */
  async peek<T>(resource: Resource, name: ObjectName): Promise<T | undefined> {
    try {
      return await this.get<T>(resource, name);
    } catch (error) {
      if (!isForbidden(error)) throw error;
      this.unseen.add(hiddenLabel(resource, name));
      return undefined;
    }
  }

  isHidden(resource: Resource, name: ObjectName): boolean {
    return this.unseen.has(hiddenLabel(resource, name));
  }

  /** Without a namespace, of the whole cluster. */
  async list<T>(resource: Resource, namespace: string | undefined, labelSelector?: string): Promise<T[]> {
    try {
      const items = await this.client.list<T>(resource, { namespace, labelSelector, timeoutMs: this.#timeoutMs });
      return items.map((item) => complete(resource, item));
    } catch (error) {
      if (!isNotFound(error)) throw error;
      throw new UnknownKind(
        `the cluster does not know the kind ${resource.kind}; install the CRDs, or check --context`,
      );
    }
  }

  async peekList<T>(resource: Resource, namespace: string | undefined): Promise<T[] | undefined> {
    try {
      return await this.list<T>(resource, namespace);
    } catch (error) {
      if (!isForbidden(error)) throw error;
      this.unseen.add(`${resource.kind}s in ${namespace ? `namespace ${namespace}` : 'all namespaces'}`);
      return undefined;
    }
  }
}

const hiddenLabel = ({ kind }: Resource, name: ObjectName): string =>
  `${kind} ${name.namespace ? keyOf(name) : name.name}`;

/** There is no kubeconfig, or the API server gives no usable answer. */
export class ClusterError extends CommandError {}

export async function withCluster<T>(
  flags: InspectFlags,
  work: (cluster: Cluster) => Promise<T>,
  timeoutMs?: number,
): Promise<T> {
  let cluster: Cluster;
  try {
    const config = await loadClusterConfig(flags);
    cluster = new Cluster(new KubeClient(new Transport(config)), flags.namespace ?? config.namespace, timeoutMs);
    if (timeoutMs === undefined) await cluster.client.transport.logIn();
  } catch (error) {
    throw new ClusterError((error as Error).message);
  }
  try {
    return await work(cluster);
  } catch (error) {
    if (error instanceof ConnectionError) throw new ClusterError(`cannot reach the API server: ${error.message}`);
    throw error instanceof ApiError ? new ClusterError(error.message) : error;
  } finally {
    cluster.client.transport.close();
  }
}

export function warnUnseen(unseen: Iterable<string>): void {
  const list = [...unseen];
  if (list.length > 0) warn(`you may not read ${list.join(', ')}, so this is incomplete`);
}
