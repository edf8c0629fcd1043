// How to reach an API server, wherever that was read from.
import type { Agent } from 'node:http';

export interface TlsSettings {
  ca?: string;
  cert?: string;
  key?: string;
  servername?: string;
  rejectUnauthorized?: boolean;
}

export interface Credentials {
  headers: Record<string, string>;
  tls: TlsSettings;
  /** Set when the cluster has a `proxy-url`. */
  proxyAgent?: Agent;
}

export interface ClusterConfig {
  server: string;
  /** The context's namespace, or the pod's own. */
  namespace: string;
  /** Reads tokens and certificates afresh, because they are rotated while we run. */
  credentials(): Promise<Credentials>;
}
