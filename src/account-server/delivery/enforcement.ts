// Follows each account's JetStream on each server, to notice when a JWT is stored and not acted on.
import type { Delivery } from '../../api/account.ts';
import type { Fleet } from '../servers/fleet.ts';
import type { Holdings, Loaded, Resolvers } from '../servers/resolvers.ts';
import { type Server, type Sizes, isOlderThan } from '../servers/server.ts';
import {
  NO_SIZES,
  changedForm,
  closedStreams,
  closesInternalClients,
  exceedsConn,
  refusedLimits,
  shortage,
} from './not-in-force.ts';
import { listStreams } from './streams.ts';
import { type JetStreamGrant, Token } from './wanted.ts';

/** Room can also be freed by an account that is not ours. */
const TRY_AGAIN_AFTER_MS = 300_000;
const MOST_SENTENCES = 3;
/** Enough of a signature to tell two JWTs apart. V8 copies a slice this short, and lets the JWT go. */
const MARK_LENGTH = 12;

/** A change that has broken the streams that existed then. They are listed at the next assessment. */
interface Damage {
  streams?: string[];
  /** Streams that the change has mended instead. */
  mended?: string[];
}

/** One account on one run of a server. */
interface Entry {
  /** The limits in force. */
  held: Sizes;
  /** The form of the limits at the last look. */
  tiered: boolean;
  /** The end of the JWT in effect at the last look; empty if the account was not loaded. */
  mark?: string;
  /** Of streams that were started under the other form. */
  changedForm?: Damage;
  closed?: Damage & { conn: number; clients: number };
  /** Whether what an earlier process reported has been taken over. */
  resumed?: boolean;
  /** The last time that we made the server try the limits, and how much room it had then. */
  tried?: { room: string; at: number };
}

class Ledger {
  readonly entries = new Map<string, Entry>();
  /** The sum of the limits in force. No reply of the server has it. */
  readonly granted = { ...NO_SIZES };

  constructor(readonly serverName: string) {}

  hold(entry: Entry, { disk, memory }: Sizes): void {
    this.granted.disk += Math.max(disk, 0) - Math.max(entry.held.disk, 0);
    this.granted.memory += Math.max(memory, 0) - Math.max(entry.held.memory, 0);
    entry.held = { disk, memory };
  }
}

/** `look`: the servers have changed. `push`: one may now accept the limits that it refused. */
export type Finding = Pick<Delivery, 'notInForce'> | 'look' | 'push';

export class Enforcement {
  /** By server id, so that a restart, which mends all this, starts a new one. */
  readonly #ledgers = new Map<string, Ledger>();

  forgetRestarted({ servers }: Fleet): void {
    for (const [id, { serverName }] of this.#ledgers) {
      if (servers.some((server) => server.id === id)) continue;
      if (serverName === id || servers.some(({ name }) => name === serverName)) this.#ledgers.delete(id);
    }
  }

  /** Takes every look, because some damage shows only in the difference between two. */
  observe(token: Token, { live, storage }: Holdings): void {
    for (const [server, loaded] of live) {
      if (!server.jetStream || server.lameDuck || isOlderThan(server, '2.10')) continue;
      const ledger = this.#ledgers.get(server.id) ?? new Ledger(server.name);
      this.#ledgers.set(server.id, ledger);
      const state = storage.get(server);
      const before = ledger.entries.get(token.account);
      if (!token.jetStream) {
        if (!before || (loaded && loaded.jwt !== token.jwt)) continue;
        ledger.hold(before, NO_SIZES);
        ledger.entries.delete(token.account);
      } else if (state) {
        const tiered = typeof state === 'string' ? token.jetStream.tiered : !state.disk && !state.memory;
        const entry = before ?? { held: NO_SIZES, tiered };
        ledger.entries.set(token.account, entry);
        if (typeof state === 'string') {
          ledger.hold(entry, NO_SIZES);
          Object.assign(entry, { tiered, mark: '', changedForm: undefined, closed: undefined });
          continue;
        }
        if (!tiered) ledger.hold(entry, state);
        if (tiered !== entry.tiered) entry.changedForm = afterChangeOfForm(entry.changedForm);
        entry.tiered = tiered;
        if (loaded?.jwt && closesInternalClients(server)) noteUpdate(entry, loaded);
      }
    }
  }

  /** `reported` is what an earlier process said was not in force. */
  async assess(resolvers: Resolvers, token: Token, holdings: Holdings, reported = ''): Promise<Finding> {
    const { account, jetStream: grant } = token;
    if (!grant || token.dormant) return {};
    const sentences: string[] = [];
    for (const server of resolvers.fleet.holders(account)) {
      const ledger = this.#ledgers.get(server.id);
      const entry = ledger?.entries.get(account);
      const [state, loaded] = [holdings.storage.get(server), holdings.live.get(server)];
      if (!ledger || !entry || !state || server.lameDuck) continue;
      const short = shortage(server, ledger.granted, entry.held, grant);
      if (state === 'unloaded') {
        // Loading reserves the limits, which an idle account should not do. One that does not fit reserves nothing.
        if (!short || !isWorthTrying(server, ledger, entry, token)) continue;
        await resolvers.load(account, [server]);
        return 'look';
      }
      if (loaded?.jwt !== token.jwt || loaded.expired) continue;
      if (isRefused(server, token, grant, state, loaded, short !== undefined)) {
        const mayFit = !short && server.jetStream?.clusterSize === 0;
        if (mayFit && isWorthTrying(server, ledger, entry, token)) return 'push';
        sentences.push(refusedLimits(server, grant, short, state === 'off'));
      } else {
        ledger.hold(entry, grant);
        entry.tried = undefined;
      }
      if (state !== 'off') sentences.push(...(await damageOf(resolvers, server, token, entry, reported)));
    }
    const more = sentences.length - MOST_SENTENCES;
    const shown = [...sentences.slice(0, MOST_SENTENCES), ...(more > 0 ? [`${more} more like these`] : [])];
    return shown.length > 0 ? { notInForce: shown.join('. ') } : {};
  }
}

/** Going back mends the streams that the last change broke, and breaks those that were made since. */
function afterChangeOfForm(before: Damage | undefined): Damage | undefined {
  if (!before) return {};
  return before.streams ? { mended: before.streams } : before.mended && { streams: before.mended };
}

function noteUpdate(entry: Entry, { jwt, clients = 0 }: Loaded): void {
  const mark = jwt.slice(-MARK_LENGTH);
  // A JWT that an account is loaded with closes nothing: its streams start afterwards.
  const conn = entry.mark && entry.mark !== mark ? new Token(jwt).conn : -1;
  if (conn >= 0 && !entry.closed?.streams && conn <= (entry.closed?.conn ?? Infinity)) entry.closed = { conn, clients };
  entry.mark = mark;
}

function isRefused(
  server: Server,
  token: Token,
  grant: JetStreamGrant,
  state: Sizes | 'off',
  { incomplete }: Loaded,
  isShort: boolean,
): boolean {
  if (state === 'off') return true;
  if (!grant.tiered) return state.disk !== grant.disk || state.memory !== grant.memory;
  if (state.disk || state.memory) return true;
  // The server shows no tier's limits. It only marks the account, as it also does for an import that fails.
  if (incomplete !== undefined) return incomplete && (isShort || !token.hasImports);
  return exceedsCapacity(server, grant);
}

function exceedsCapacity({ jetStream }: Server, { disk, memory }: Sizes): boolean {
  return jetStream?.clusterSize === 0 && (disk > jetStream.capacity.disk || memory > jetStream.capacity.memory);
}

/** A server tries again only when it is given the JWT again. */
function isWorthTrying({ jetStream }: Server, { granted }: Ledger, entry: Entry, { id }: Token): boolean {
  const room = JSON.stringify([id, granted, jetStream]);
  const at = performance.now();
  if (entry.tried?.room === room && at - entry.tried.at < TRY_AGAIN_AFTER_MS) return false;
  entry.tried = { room, at };
  return true;
}

async function damageOf(
  resolvers: Resolvers,
  server: Server,
  token: Token,
  entry: Entry,
  reported: string,
): Promise<string[]> {
  const sentences = {
    changedForm: changedForm(server, entry.tiered),
    closed: closedStreams(server),
  };
  if (!entry.resumed) {
    if (reported.includes(sentences.changedForm)) entry.changedForm ??= {};
    if (reported.includes(sentences.closed)) entry.closed ??= { conn: 0, clients: 0 };
    entry.resumed = true;
  }
  if (!entry.changedForm && !entry.closed) return [];
  const listing = (await listStreams(resolvers, token.account, [server])).get(server);
  if (Array.isArray(listing)) {
    const { closed } = entry;
    if (closed && !closed.streams && !exceedsConn(closed.conn, closed.clients, listing)) entry.closed = undefined;
    const present = listing.map(({ name, created }) => `${name} ${created}`);
    for (const kind of ['changedForm', 'closed'] as const) {
      const damage = entry[kind];
      const broken = damage?.streams ?? present.filter((stream) => !damage?.mended?.includes(stream));
      if (damage) damage.streams = broken.filter((stream) => present.includes(stream));
      if (damage?.streams?.length === 0) entry[kind] = undefined;
    }
  }
  return (['changedForm', 'closed'] as const).flatMap((kind) => (entry[kind] ? sentences[kind] : []));
}
