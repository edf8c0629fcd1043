import { existsSync, readFileSync } from 'node:fs';
import { isIPv6 } from 'node:net';
import { homedir } from 'node:os';
import { delimiter, join } from 'node:path';
import type { ClusterConfig } from './cluster-config.ts';

export interface ConfigOptions {
  kubeconfig?: string;
  context?: string;
  env?: NodeJS.ProcessEnv;
  serviceAccountDirectory?: string;
}

/** Takes the first of: --kubeconfig, KUBECONFIG, the pod's ServiceAccount (unless a context is named), ~/.kube/config. */
export async function loadClusterConfig(options: ConfigOptions = {}): Promise<ClusterConfig> {
  const { kubeconfig, context, env = process.env } = options;
  if (kubeconfig) return fromFiles([kubeconfig], context, `--kubeconfig names ${kubeconfig}, which does not exist`);
  if (env.KUBECONFIG) {
    return fromFiles(env.KUBECONFIG.split(delimiter), context, `no file in KUBECONFIG (${env.KUBECONFIG}) exists`);
  }
  if (env.KUBERNETES_SERVICE_HOST && !context) {
    return inCluster(
      env.KUBERNETES_SERVICE_HOST,
      env.KUBERNETES_SERVICE_PORT ?? '443',
      options.serviceAccountDirectory ?? '/var/run/secrets/kubernetes.io/serviceaccount',
    );
  }
  const file = join(env.HOME ?? homedir(), '.kube', 'config');
  return fromFiles([file], context, `no cluster to talk to: pass --kubeconfig, set KUBECONFIG or create ${file}`);
}

async function fromFiles(files: string[], context: string | undefined, whenMissing: string): Promise<ClusterConfig> {
  const existing = files.filter((file) => existsSync(file));
  if (existing.length === 0) throw new Error(whenMissing);
  // Loaded on demand, so that a pod does not pay the library's memory.
  const { loadKubeconfig } = await import('./kubeconfig.ts');
  return loadKubeconfig(existing, context);
}

function inCluster(host: string, port: string, directory: string): ClusterConfig {
  for (const name of ['token', 'ca.crt', 'namespace']) {
    if (!existsSync(join(directory, name))) {
      throw new Error(`${join(directory, name)} is missing: set automountServiceAccountToken, or pass --kubeconfig`);
    }
  }
  const read = (name: string): string => readFileSync(join(directory, name), 'utf8').trim();
  return {
    server: `https://${isIPv6(host) ? `[${host}]` : host}:${port}`,
    namespace: read('namespace'),
    credentials: async () => ({ headers: { Authorization: `Bearer ${read('token')}` }, tls: { ca: read('ca.crt') } }),
  };
}
