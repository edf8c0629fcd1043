// Names from the kubeconfig and the cluster. Whatever goes wrong gives no names, since the person is still typing.
import { homedir } from 'node:os';
import { delimiter, join } from 'node:path';
import { readKubeconfig } from '../../kube/kubeconfig/files.ts';
import type { Resource } from '../../kube/resources.ts';
import { withCluster } from '../cluster.ts';
import type { InspectFlags } from '../flags.ts';
import { kindNamed } from '../inspect/target.ts';

const TIMEOUT_MS = 5000;

/** The shell has not expanded the words yet. */
const kubeconfigOf = ({ kubeconfig }: InspectFlags): string | undefined =>
  kubeconfig?.startsWith('~/') ? join(homedir(), kubeconfig.slice(2)) : kubeconfig;

export function contextNames(flags: InspectFlags): string[] {
  const named = kubeconfigOf(flags);
  const paths = named ? [named] : (process.env.KUBECONFIG || join(homedir(), '.kube', 'config')).split(delimiter);
  const namesIn = (path: string): string[] => {
    try {
      return readKubeconfig(path).contexts?.flatMap(({ name }) => name ?? []) ?? [];
    } catch {
      return [];
    }
  };
  return [...new Set(paths.flatMap(namesIn))];
}

export async function objectNames(resource: Resource, flags: InspectFlags): Promise<string[]> {
  const objects = await withCluster(
    { ...flags, kubeconfig: kubeconfigOf(flags) },
    ({ client, namespace }) =>
      client.list(resource, {
        namespace: resource.namespaced ? namespace : undefined,
        metadataOnly: true,
        timeoutMs: TIMEOUT_MS,
      }),
    TIMEOUT_MS,
  ).catch(() => []);
  return objects.map(({ metadata }) => metadata.name);
}

export async function namesOfKind(word: string, flags: InspectFlags): Promise<string[]> {
  const kind = kindNamed(word);
  return kind ? objectNames(kind, flags) : [];
}
