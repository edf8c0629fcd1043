import { readFileSync } from 'node:fs';
import type { Agent } from 'node:http';
import type { RequestOptions } from 'node:https';
import { dirname, resolve } from 'node:path';
import { KubeConfig } from '@kubernetes/client-node/dist/config.js';
import { YAMLException, load } from 'js-yaml';
import type { ClusterConfig, Credentials } from './cluster-config.ts';

interface KubeconfigFile {
  config: KubeConfig;
  /** By user name. The library ignores the `tokenFile` key. */
  tokenFiles: Map<string, string>;
}

function readKubeconfig(file: string): KubeconfigFile {
  const config = new KubeConfig();
  const tokenFiles = new Map<string, string>();
  try {
    const document = load(readFileSync(file, 'utf8')) as { users?: { name: string; user?: { tokenFile?: string } }[] };
    if (document) config.loadFromFile(file);
    for (const { name, user } of document?.users ?? []) {
      if (user?.tokenFile) tokenFiles.set(name, resolve(dirname(file), user.tokenFile));
    }
  } catch (error) {
    // A YAML error's message quotes the lines around it, which may hold a token.
    const problem =
      error instanceof YAMLException ? `${error.reason} on line ${error.mark.line + 1}` : (error as Error).message;
    throw new Error(`cannot read the kubeconfig ${file}: ${problem}`);
  }
  return { config, tokenFiles };
}

/** Merges the files as kubectl does: the first to define a name wins. */
export function loadKubeconfig(paths: string[], contextName?: string): ClusterConfig {
  const files = paths.map(readKubeconfig);
  const merged = new KubeConfig();
  merged.loadFromOptions({
    clusters: files.flatMap(({ config }) => config.clusters),
    users: files.flatMap(({ config }) => config.users),
    contexts: files.flatMap(({ config }) => config.contexts),
    currentContext: contextName || (files.find(({ config }) => config.currentContext)?.config.currentContext ?? ''),
  });

  const source = paths.join(', ');
  const context = merged.getContextObject(merged.currentContext);
  if (!context) {
    const problem = merged.currentContext ? `no context "${merged.currentContext}"` : 'no current-context';
    const known = merged.contexts.map(({ name }) => name).join(', ') || 'none';
    throw new Error(`${source} has ${problem}: choose one with --context (it has: ${known})`);
  }
  const cluster = merged.getCurrentCluster();
  if (!cluster) throw new Error(`${source} lacks the cluster "${context.cluster}" of context "${context.name}"`);
  if (!merged.getCurrentUser()) {
    if (context.user) throw new Error(`${source} lacks the user "${context.user}" of context "${context.name}"`);
    // Without a user the library would leave out the cluster's CA too.
    merged.users.push({ name: context.user });
  }
  // The library allows plain HTTP, as `kubectl proxy` serves it, only with this set.
  if (cluster.server.startsWith('http:')) Object.assign(cluster, { skipTLSVerify: true });
  const tokenFile = files.find(({ config }) => config.getUser(context.user))?.tokenFiles.get(context.user);

  return {
    server: cluster.server,
    namespace: context.namespace || 'default',
    credentials: () => readCredentials(merged, tokenFile),
  };
}

async function readCredentials(config: KubeConfig, tokenFile: string | undefined): Promise<Credentials> {
  const options: RequestOptions = {};
  await config.applyToHTTPSOptions(options);
  const headers = { ...options.headers } as Record<string, string>;
  if (options.auth) headers.Authorization = `Basic ${Buffer.from(options.auth).toString('base64')}`;
  if (tokenFile) headers.Authorization = `Bearer ${readFileSync(tokenFile, 'utf8')}`;
  if (headers.Authorization) headers.Authorization = headers.Authorization.trim();
  return {
    headers,
    tls: {
      ca: options.ca?.toString(),
      cert: options.cert?.toString(),
      key: options.key?.toString(),
      servername: options.servername,
      rejectUnauthorized: options.rejectUnauthorized ?? true,
    },
    proxyAgent: config.getCurrentCluster()?.proxyUrl ? (options.agent as Agent) : undefined,
  };
}
