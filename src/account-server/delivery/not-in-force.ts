// Why a server that has an account's JWT does not act on its JetStream limits, and how to say so.
import { type Server, type Sizes, isOlderThan } from '../servers/server.ts';
import type { Stream } from './streams.ts';
import type { JetStreamGrant } from './wanted.ts';

export const NO_SIZES: Sizes = { disk: 0, memory: 0 };
const FIELDS = {
  disk: { spec: 'disk_storage', option: 'max_file_store' },
  memory: { spec: 'mem_storage', option: 'max_memory_store' },
} as const;
const KINDS = ['disk', 'memory'] as const;

/**
 * The kind of storage of which a server has too little to raise an account from `held` to `wanted`.
 * `granted` is the sum of the limits in force there. A clustered server accepts any limit.
 */
export function shortage({ jetStream }: Server, granted: Sizes, held: Sizes, wanted: Sizes): keyof Sizes | undefined {
  if (!jetStream || jetStream.clusterSize > 0) return undefined;
  return KINDS.find((kind) => {
    const more = wanted[kind] - Math.max(held[kind], 0);
    return more > 0 && Math.max(granted[kind], jetStream.reserved[kind]) + more > jetStream.capacity[kind];
  });
}

export function refusedLimits(
  server: Server,
  grant: JetStreamGrant,
  kind: keyof Sizes | undefined,
  isOff: boolean,
): string {
  const { name, jetStream } = server;
  const outcome = isOff ? 'has turned JetStream off for the account' : 'keeps the earlier limits';
  kind ??= KINDS.find((each) => grant[each] > 0 && jetStream?.clusterSize === 0);
  if (!kind || !jetStream) return `spec.limits: ${name} ${outcome}; its log has the reason`;
  const { spec, option } = FIELDS[kind];
  const field = grant.tiered ? `spec.limits.tiered_limits.*.${spec}` : `spec.limits.${spec}`;
  const isShared = grant[kind] <= jetStream.capacity[kind];
  return (
    `${field}: ${name} cannot reserve ${formatBytes(grant[kind])} and ${outcome}. ` +
    `Its ${option} is ${formatBytes(jetStream.capacity[kind])}${isShared ? ", less other limits and streams' max_bytes" : ''}; ` +
    `lower this limit${isShared ? " or another account's" : ''}, or raise ${option} and restart the server`
  );
}

/** A stream keeps the name of the tier under which it was started, and a flat limit counts as a tier. */
export function changedForm(server: Server, tiered: boolean): string {
  const [field, before] = tiered ? ['spec.limits.tiered_limits', 'flat'] : ['spec.limits', 'tiered'];
  return (
    `${field}: streams on ${run(server)} were started under ${before} limits and refuse messages; ` +
    `restart the server, or go back to ${before} limits if no stream was made since`
  );
}

/** These releases count the streams' own internal connections against `conn` when they apply a JWT. */
export function closesInternalClients(server: Server): boolean {
  return isOlderThan(server, '2.10.28') || (!isOlderThan(server, '2.11') && isOlderThan(server, '2.11.2'));
}

/** A stream has two such connections, and a consumer one. */
export function exceedsConn(conn: number, clients: number, streams: Stream[]): boolean {
  const internal = streams.reduce((sum, { consumers }) => sum + 2 + consumers, 0);
  return conn >= 0 && internal > 0 && Math.min(clients, conn) + internal > conn;
}

export function closedStreams(server: Server): string {
  return (
    `spec.limits.conn: ${run(server)} runs NATS ${server.version}, which cuts streams off when it applies a low conn ` +
    'limit or a lock-out, so they may answer 503; restart the server, and upgrade it to 2.10.28, 2.11.2 or later'
  );
}

/** The time tells a later process whether the sentence is about the server as it runs now. */
function run({ name, startedAt }: Server): string {
  return `${name} (up since ${startedAt.replace(/(\.\d{3})\d+/, '$1')})`;
}

function formatBytes(bytes: number): string {
  const units = ['Pi', 'Ti', 'Gi', 'Mi', 'Ki'].map((unit, index) => [unit, 1024 ** (5 - index)] as const);
  const decimal = ['P', 'T', 'G', 'M', 'k'].map((unit, index) => [unit, 1000 ** (5 - index)] as const);
  const exact = [...units, ...decimal]
    .sort(([, a], [, b]) => b - a)
    .find(([, size]) => bytes > 0 && bytes % size === 0);
  return exact ? `${bytes / exact[1]}${exact[0]}` : `${bytes} bytes`;
}
