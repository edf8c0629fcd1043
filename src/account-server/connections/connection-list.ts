// Listing the open connections of a server, and closing one.
import { NatsLink } from '../../nats/link.ts';

export interface ListedConnection {
  cid: number;
  start: string;
  account?: string;
  authorized_user?: string;
  jwt?: string;
  tags?: string[];
}

interface Varz {
  server_id: string;
  max_payload: number;
  max_control_line: number;
  leafnodes: number;
  trusted_operators_claim?: unknown[];
}

const FIND_SERVERS_MS = 500;
const REPLY_TIMEOUT_MS = 10_000;
const LARGEST_PAGE = 500;
/** Of a connection's entry, besides what came in its CONNECT line and the tags that repeat a part of that. */
const ENTRY_BYTES = 1024;

export function parseJson<T>(data: Buffer): T | undefined {
  try {
    return JSON.parse(data.toString()) as T;
  } catch {
    return undefined;
  }
}

/** A hub cuts the link of a leaf that sends more than `max_payload`. Other links carry a reply of any size. */
export function pageSizeFor(servers: Pick<Varz, 'max_payload' | 'max_control_line' | 'leafnodes'>[]): number {
  if (!servers.some(({ leafnodes }) => leafnodes > 0)) return LARGEST_PAGE;
  const payload = Math.min(...servers.map((server) => server.max_payload));
  const entry = 2 * Math.max(...servers.map((server) => server.max_control_line)) + ENTRY_BYTES;
  return Math.max(1, Math.min(LARGEST_PAGE, Math.floor(payload / entry)));
}

/** The servers in operator mode that answer at once. Others are found by their heartbeats. */
export async function findServers(link: NatsLink): Promise<{ ids: string[]; pageSize: number }> {
  const found: Varz[] = [];
  const receive = (data: Buffer): boolean => {
    const varz = parseJson<{ data?: Varz }>(data)?.data;
    if (varz) found.push(varz);
    return false;
  };
  await link.gather([['$SYS.REQ.SERVER.PING.VARZ']], receive, FIND_SERVERS_MS);
  const ids = found.filter((varz) => varz.trusted_operators_claim?.length).map((varz) => varz.server_id);
  return { ids, pageSize: pageSizeFor(found) };
}

/** From the last page to the first: a connection that closes meanwhile moves the others towards the unread pages. */
export async function* connectionsOf(
  link: NatsLink,
  server: string,
  pageSize: number,
): AsyncGenerator<ListedConnection> {
  const page = async (offset: number, limit: number): Promise<{ total: number; connections?: ListedConnection[] }> => {
    let reply: { data?: { total: number; connections?: ListedConnection[] } } | undefined;
    const request = JSON.stringify({ auth: true, offset, limit });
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

/** The client is given no error, so it connects again. The server ignores the request unless it can reply. */
export async function closeConnection(link: NatsLink, server: string, cid: number): Promise<void> {
  await link.gather([[`$SYS.REQ.SERVER.${server}.KICK`, JSON.stringify({ cid })]], () => true, REPLY_TIMEOUT_MS);
}
