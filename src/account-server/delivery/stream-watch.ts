// Keeps asking for the streams of an account whose deletion waits for them.
import type { StreamReport } from '../../api/account.ts';
import type { KnownServers } from '../servers/known-servers.ts';
import type { Resolvers } from '../servers/resolvers.ts';
import type { Server } from '../servers/server.ts';
import { type Listing, listStreams, namesIn } from './streams.ts';
import type { Token } from './wanted.ts';

const ASK_EVERY_MS = 2000;
/** With the pause between questions, a report is at most 10 s old. */
const REPEAT_AFTER_MS = 7000;
const MAX_NAMES = 20;

export interface StreamLists {
  /** By the name of each server that has said which streams it has. */
  streams: Map<string, string[]>;
  /** Whether every server that may hold some has. */
  complete: boolean;
}

export function joinListings(listings: Map<Server, Listing>, hasJetStream: boolean, missing: string[]): StreamLists {
  const lists: StreamLists = { streams: new Map(), complete: missing.length === 0 };
  for (const [{ name, bundle }, listing] of listings) {
    const hasNone = listing === 'off' ? !hasJetStream : listing === 'unloaded' && bundle !== undefined;
    if (!Array.isArray(listing) && !hasNone) lists.complete = false;
    else lists.streams.set(name, [...(lists.streams.get(name) ?? []), ...namesIn(listing)]);
  }
  return lists;
}

export async function listAllStreams(
  resolvers: Resolvers,
  knownServers: KnownServers,
  { account, jetStream }: Token,
): Promise<StreamLists> {
  const { fleet } = resolvers;
  const servers = fleet.holders(account).filter((server) => server.jetStream);
  const listings = await listStreams(resolvers, account, servers, true);
  return joinListings(listings, jetStream !== undefined, knownServers.missingStorage(fleet, account));
}

/** Turns one set of lists after another into names. A server that falls silent still has what it last listed. */
export class KnownStreams {
  #streams = new Map<string, string[]>();

  /** Sorted. Undefined while none is known and some may exist. */
  update({ streams, complete }: StreamLists): string[] | undefined {
    this.#streams = complete ? streams : new Map([...this.#streams, ...streams]);
    const names = [...new Set([...this.#streams.values()].flat())].sort();
    return complete || names.length > 0 ? names : undefined;
  }
}

export interface StreamWatch {
  askNow(): void;
  stop(): void;
}

/** `ask` resolves to undefined when it cannot reach NATS, and must not reject. */
export function watchStreams(
  ask: () => Promise<StreamLists | undefined>,
  report: (streams: StreamReport) => void,
): StreamWatch {
  const known = new KnownStreams();
  let last: { names: string; at: number } | undefined;
  let asking = false;
  let stopped = false;
  const run = async (): Promise<void> => {
    if (asking || stopped) return;
    asking = true;
    const at = Date.now();
    const lists = await ask();
    const names = lists && known.update(lists)?.slice(0, MAX_NAMES);
    asking = false;
    if (!names || stopped || (last?.names === names.join(' ') && at - last.at < REPEAT_AFTER_MS)) return;
    last = { names: names.join(' '), at };
    report({ names, checkedAt: new Date(at).toISOString() });
  };
  const askNow = (): void => void run();
  const timer = setInterval(askNow, ASK_EVERY_MS).unref();
  queueMicrotask(askNow);
  return {
    askNow,
    stop: () => {
      stopped = true;
      clearInterval(timer);
    },
  };
}
