// Listing the open connections of a server, and closing one.
import { DEFAULT_CONTROL_LINE } from '../../issuance/server-limits.ts';
import type { NatsLink } from '../../nats/link.ts';
import { parseJson, parseReply } from '../servers/reply.ts';
import { type Server, type Varz, coversOwnPeers, describeServer, sharesOperator } from '../servers/server.ts';

export interface ListedConnection {
  cid: number;
  start: string;
  kind?: string;
  name?: string;
  account?: string;
  authorized_user?: string;
  jwt?: string;
  issuer_key?: string;
  tags?: string[];
  /** `nats`, `websocket` or `mqtt`. */
  type?: string;
  mqtt_client?: string;
  ip?: string;
  port?: number;
  lang?: string;
  version?: string;
  subscriptions?: number;
  /** These four are from the server's side. */
  in_msgs?: number;
  in_bytes?: number;
  out_msgs?: number;
  out_bytes?: number;
}

export interface FoundServers {
  ids: string[];
  /** By id. */
  names: Map<string, string>;
  pageSize: number;
  /** Every server that these have a route or a gateway to has answered. */
  complete: boolean;
}

/** The first wait is for leaves, whose number is not known. The second follows if a known server has not answered. */
const FIND_SERVERS_MS = [500, 3000];
const REPLY_TIMEOUT_MS = 10_000;
const LARGEST_PAGE = 500;
/** Of a connection's entry, besides what came in its CONNECT line and the tags that repeat a part of that. */
const ENTRY_BYTES = 1024;

/** A hub cuts the link of a leaf that sends more than `max_payload`. Other links carry a reply of any size. */
function pageSizeFor(servers: Pick<Server, 'maxPayload' | 'maxControlLine' | 'leafLinks'>[]): number {
  if (!servers.some(({ leafLinks }) => leafLinks > 0)) return LARGEST_PAGE;
  const payload = Math.min(...servers.map(({ maxPayload }) => maxPayload));
  const line = Math.max(...servers.map(({ maxControlLine = DEFAULT_CONTROL_LINE }) => maxControlLine));
  return Math.max(1, Math.min(LARGEST_PAGE, Math.floor(payload / (2 * line + ENTRY_BYTES))));
}

/** The servers in operator mode. */
export async function findServers(link: NatsLink): Promise<FoundServers> {
  const found = new Map<string, Server>();
  const isComplete = (): boolean => {
    const [home, all] = [found.get(link.serverId), [...found.values()]];
    return (
      home !== undefined &&
      coversOwnPeers(
        all.filter((server) => sharesOperator(server, home)),
        all,
      )
    );
  };
  const receive = (data: Buffer): boolean => {
    const reply = parseReply<Varz>(data);
    if (reply?.data) found.set(reply.server.id, describeServer(reply.server, reply.data));
    return isComplete() && ![...found.values()].some(({ leafLinks }) => leafLinks > 0);
  };
  for (const timeoutMs of FIND_SERVERS_MS) {
    if (!isComplete()) await link.gather([['$SYS.REQ.SERVER.PING.VARZ']], receive, timeoutMs);
  }
  const servers = [...found.values()];
  const names = new Map(servers.filter(({ operators }) => operators.size > 0).map(({ id, name }) => [id, name]));
  return { ids: [...names.keys()], names, pageSize: pageSizeFor(servers), complete: isComplete() };
}

/** From the last page to the first: a connection that closes meanwhile moves the others towards the unread pages. */
export async function* connectionsOf(
  link: NatsLink,
  server: string,
  pageSize: number,
  account?: string,
): AsyncGenerator<ListedConnection> {
  const page = async (offset: number, limit: number): Promise<{ total: number; connections?: ListedConnection[] }> => {
    let reply: { data?: { total: number; connections?: ListedConnection[] } } | undefined;
    const request = JSON.stringify({ auth: true, acc: account, offset, limit });
    const receive = (data: Buffer): boolean => (reply = parseJson(data)) !== undefined;
    await link.gather([[`$SYS.REQ.SERVER.${server}.CONNZ`, request]], receive, REPLY_TIMEOUT_MS);
    if (!reply?.data) throw new Error('a server did not list its connections');
    return reply.data;
  };
  const { total } = await page(0, 1);
  for (let end = total; end > 0; end -= pageSize) {
    const offset = Math.max(0, end - pageSize);
    yield* (await page(offset, end - offset)).connections ?? [];
  }
}

/**
 * The client is given no error, so it connects again. The server ignores the request unless it can reply.
 * False if the connection had gone already, or the server did not answer.
 */
export async function closeConnection(link: NatsLink, server: string, cid: number): Promise<boolean> {
  let reply: { error?: object } | undefined;
  const receive = (data: Buffer): boolean => (reply = parseJson(data)) !== undefined;
  await link.gather([[`$SYS.REQ.SERVER.${server}.KICK`, JSON.stringify({ cid })]], receive, REPLY_TIMEOUT_MS);
  return reply !== undefined && !reply.error;
}
