// What `diff` reads of a cluster: our objects and the labels of namespaces, and never a Secret.
import { KINDS, type Kind } from '../../api/kinds.ts';
import type { AnyObject } from '../../api/status.ts';
import { isObject } from '../../common/json.ts';
import { isForbidden } from '../../kube/errors.ts';
import { NAMESPACE } from '../../kube/resources.ts';
import type { Cluster } from '../cluster.ts';
import { CommandError } from '../failure.ts';
import { idOf } from '../manifests/manifests.ts';
import { valueAt } from '../manifests/yaml.ts';

type Labels = Record<string, string>;

export interface LiveObject extends AnyObject {
  kind: Kind;
}

export interface LiveNamespace {
  labels: Labels;
  /** The labels that an apply set, and that the next one removes unless it has them too. */
  applied: string[];
}

export interface Live {
  objects: LiveObject[];
  /** Undefined where they may not be read. */
  namespaces: Map<string, LiveNamespace> | undefined;
}

interface NamespaceObject {
  metadata: {
    name: string;
    labels?: Labels;
    annotations?: Labels;
    managedFields?: { operation: string; fieldsV1?: unknown }[];
  };
}

function appliedLabels({ annotations, managedFields = [] }: NamespaceObject['metadata']): string[] {
  const keysAt = (value: unknown, path: string[]): string[] => {
    const map = valueAt(value, path);
    return isObject(map) ? Object.keys(map) : [];
  };
  const serverSide = managedFields
    .filter(({ operation }) => operation === 'Apply')
    .flatMap(({ fieldsV1 }) => keysAt(fieldsV1, ['f:metadata', 'f:labels']).map((key) => key.slice('f:'.length)));
  try {
    const lastApplied: unknown = JSON.parse(annotations?.['kubectl.kubernetes.io/last-applied-configuration'] ?? '{}');
    return [...serverSide, ...keysAt(lastApplied, ['metadata', 'labels'])];
  } catch {
    return serverSide;
  }
}

/** A rule or a scope reaches users in any namespace, so an answer from part of the objects could be wrong. */
async function listAll(cluster: Cluster, namespaces: string[] | undefined, selector?: string): Promise<LiveObject[]> {
  const lists = KINDS.flatMap((kind) =>
    (namespaces ?? [undefined]).map(async (namespace) => {
      try {
        const objects = await cluster.list<AnyObject>(kind, namespace, selector);
        return objects.map(({ metadata, spec, status }) => ({ kind, metadata, spec, status }));
      } catch (error) {
        if (!isForbidden(error)) throw error;
        throw new CommandError(
          `you may not list ${kind.plural} in ${namespace ? `namespace ${namespace}` : 'all namespaces'}; ask for that right, name the namespaces that matter with --namespaces, or compare files with --against`,
        );
      }
    }),
  );
  const settled = await Promise.allSettled(lists);
  return settled.flatMap((result) => {
    if (result.status === 'rejected') throw result.reason;
    return result.value;
  });
}

export async function readLive(cluster: Cluster, namespaces: string[] | undefined): Promise<Live> {
  const objects = await listAll(cluster, namespaces);
  const listed = await cluster.peekList<NamespaceObject>(NAMESPACE, undefined);
  const entries = listed?.map(({ metadata }): [string, LiveNamespace] => [
    metadata.name,
    { labels: metadata.labels ?? {}, applied: appliedLabels(metadata) },
  ]);
  return { objects, namespaces: entries && new Map(entries) };
}

/** By `idOf`. */
export async function selectedIds(
  cluster: Cluster,
  namespaces: string[] | undefined,
  selector: string,
): Promise<Set<string>> {
  return new Set((await listAll(cluster, namespaces, selector)).map(({ kind, metadata }) => idOf(kind, metadata)));
}
