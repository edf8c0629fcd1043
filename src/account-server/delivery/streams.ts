// Asks which streams an account has.
import type { Request } from '../../nats/link.ts';
import { filterFor } from '../servers/fleet.ts';
import { COMPRESSED, type Reply } from '../servers/reply.ts';
import { type Resolvers, isUnloaded } from '../servers/resolvers.ts';
import type { Server } from '../servers/server.ts';

export interface Stream {
  name: string;
  created: string;
  consumers: number;
}

/**
 * What one server says of an account's streams. Only a list rules out others.
 * `off`: the account has no JetStream there, which hides any streams on disk. `unknown`: no answer that can be used.
 * `unasked`: the list might not fit through a leaf link.
 */
export type Listing = Stream[] | 'off' | 'unloaded' | 'unknown' | 'unasked';

interface Jsz {
  stream_detail?: { name: string; created?: string; state?: { consumer_count?: number } }[];
}

/** Of a compressed list: an entry with the longest name that NATS allows. Most take a tenth of this. */
const BYTES_PER_STREAM = 400;
const ENVELOPE_BYTES = 1024;

/** With `load`, a server that has not loaded the account is made to. */
export async function listStreams(
  resolvers: Resolvers,
  account: string,
  servers: readonly Server[],
  load = false,
): Promise<Map<Server, Listing>> {
  const avoid = await tooLongToList(resolvers, account);
  const filters = new Map(servers.map((server) => [server, filterFor(server, avoid)]));
  const from = servers.filter((server) => filters.get(server));
  const requests = from.map((server): Request => [
    `$SYS.REQ.ACCOUNT.${account}.JSZ`,
    JSON.stringify({ streams: true, ...filters.get(server) }),
    COMPRESSED,
  ]);
  let replies = await resolvers.ask<Jsz>(requests, from);
  const unloaded = [...replies].flatMap(([server, reply]) => (isUnloaded(reply) ? server : []));
  if (load && unloaded.length > 0) {
    await resolvers.load(account, unloaded);
    replies = await resolvers.ask<Jsz>(requests, from);
  }
  return new Map(
    servers.map((server) => [server, filters.get(server) ? toListing(server, replies.get(server)) : 'unasked']),
  );
}

export function toListing({ lameDuck }: Server, reply: Reply<Jsz> | undefined): Listing {
  if (!reply) return 'unknown';
  const streams = (reply.data?.stream_detail ?? []).map(({ name, created = '', state }) => ({
    name,
    created,
    consumers: state?.consumer_count ?? 0,
  }));
  // A server that is shutting down stops its streams one by one.
  if (lameDuck && streams.length === 0) return 'unknown';
  if (reply.data) return streams;
  if (isUnloaded(reply)) return 'unloaded';
  return reply.error?.description?.includes('not jetstream enabled') ? 'off' : 'unknown';
}

export function namesIn(listing: Listing | undefined): string[] {
  return Array.isArray(listing) ? listing.map(({ name }) => name) : [];
}

/** The far servers whose list might not fit through their link. It cannot be asked for in pages. */
async function tooLongToList(resolvers: Resolvers, account: string): Promise<Server[]> {
  const { fleet, link } = resolvers;
  const most = (fleet.replyLimit - ENVELOPE_BYTES) / BYTES_PER_STREAM;
  const far = fleet.holders(account).filter((server) => fleet.isFar(server) && server.jetStream);
  // Credentials from an earlier release may not count streams. Each stream has a subscription, so those are a bound.
  if (!far.every((server) => link.mayPublish(jszOf(server))))
    return far.filter(({ subscriptions }) => subscriptions > most);
  const counts = await resolvers.ask<{ streams?: number }>(
    far.map((server) => [jszOf(server), '', COMPRESSED]),
    far,
  );
  return far.filter((server) => (counts.get(server)?.data?.streams ?? Infinity) > most);
}

function jszOf({ id }: Server): string {
  return `$SYS.REQ.SERVER.${id}.JSZ`;
}
