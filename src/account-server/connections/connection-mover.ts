// Closes connections without an error shortly before their JWT ends, so that clients come back on its successor. Some
// clients never reconnect after a revocation. It has a connection of its own and nothing waits for it, so it can
// delay no revocation.
import type { RetiringKey } from '../../api/account.ts';
import { type ObjectName, nameFromKey } from '../../api/objects.ts';
import { same } from '../../common/equality.ts';
import { keyOf } from '../../common/object-key.ts';
import type { UserRecords } from '../../issuance/revocation/in-use.ts';
import type { NatsLink } from '../../nats/link.ts';
import type { AccountServerOptions, MoveCause } from '../options.ts';
import { closeConnection } from './connection-list.ts';
import { endingOf, moveTime } from './move-time.ts';
import { OpenConnections, type TrackedConnection } from './open-connections.ts';
import { SideLink } from './side-link.ts';

/** They answer from caches. */
export interface MoverLookups {
  findUser(name: ObjectName): UserRecords | undefined;
  /** For a JWT without our tags, as the Go operator's are. It has to find the users that await this key's revocation. */
  findUsersByKey(publicKey: string): UserRecords[];
  findAccounts(publicKey: string): WithRetiringKeys[];
}

export type ConnectionMoverOptions = MoverLookups &
  Pick<AccountServerOptions, 'connection' | 'guard' | 'log' | 'metrics'>;

interface WithRetiringKeys {
  status?: { publicKey?: string; retiringKeys?: RetiringKey[] };
}

const LOOK_EVERY_MS = 250;
/** So that a backlog does not crowd out the pushes of accounts on a server. */
const MOST_MOVES_AT_ONCE = 500;

export class ConnectionMover {
  readonly #options: ConnectionMoverOptions;
  readonly #link: SideLink;
  /** Users by `namespace/name`, and keys of users and accounts, that have changed since the last look. */
  readonly #changed = new Set<string>();
  #connected = false;
  /** What the last look saw, so that thousands of connections cost nothing while none is new or due. */
  #lastLook = { added: 0, nextMoveAt: Infinity };

  constructor(options: ConnectionMoverOptions) {
    const { connection, log } = options;
    this.#options = options;
    this.#link = new SideLink({
      connection,
      log,
      job: 'connection mover',
      onOpen: (link) => this.#follow(link),
      onDenied: (problem) => log.warn(`connections are not moved before their JWT ends, because ${problem}`),
    });
  }

  start(): void {
    this.#link.start();
  }

  stop(): Promise<void> {
    return this.#link.stop();
  }

  userChanged(name: ObjectName, pending: { publicKey: string }[] = []): void {
    this.#note(keyOf(name));
    for (const { publicKey } of pending) this.#note(publicKey);
  }

  accountChanged(before: WithRetiringKeys | undefined, after: WithRetiringKeys | undefined): void {
    const account = (after ?? before)?.status?.publicKey;
    if (account && !same(before?.status?.retiringKeys, after?.status?.retiringKeys)) this.#note(account);
  }

  #note(changed: string): void {
    if (this.#connected) this.#changed.add(changed);
  }

  #follow(link: NatsLink): void {
    const { log } = this.#options;
    const open = new OpenConnections(link, log);
    const timer = setInterval(() => {
      try {
        this.#look(link, open);
      } catch (error) {
        log.debug(`cannot move connections: ${(error as Error).message}`);
      }
    }, LOOK_EVERY_MS);
    this.#connected = true;
    this.#lastLook = { added: 0, nextMoveAt: Infinity };
    void link.closed.then(() => {
      clearInterval(timer);
      this.#connected = false;
    });
  }

  #look(link: NatsLink, open: OpenConnections): void {
    const now = Date.now() / 1000;
    if (this.#changed.size === 0 && open.added === this.#lastLook.added && now < this.#lastLook.nextMoveAt) return;
    let [moves, nextMoveAt] = [0, Infinity];
    for (const [server, { connections }] of open.servers) {
      for (const [cid, connection] of connections) {
        if (!connection.planned || this.#hasChanged(connection)) this.#plan(connection, cid);
        const { ending, moveAt = Infinity } = connection;
        nextMoveAt = Math.min(nextMoveAt, moveAt);
        if (!ending || now < moveAt || moves++ >= MOST_MOVES_AT_ONCE) continue;
        this.#options.guard?.();
        connections.delete(cid);
        void this.#move(link, { server, cid, user: connection.owner, cause: ending.cause });
      }
    }
    this.#changed.clear();
    this.#lastLook = { added: open.added, nextMoveAt };
  }

  #hasChanged({ account, owner, publicKey }: TrackedConnection): boolean {
    return this.#changed.size > 0 && (this.#changed.has(account) || this.#changed.has(owner ?? publicKey ?? ''));
  }

  #plan(connection: TrackedConnection, cid: number): void {
    const retiringKeys = this.#options
      .findAccounts(connection.account)
      .flatMap(({ status }) => status?.retiringKeys ?? []);
    const next = endingOf(connection, this.#userOf(connection), retiringKeys);
    const { ending: last } = connection;
    // A JWT may be renewed several times before it expires, and the client has had a successor since the first time.
    const renewedAgain = last?.cause === 'renewal' && next?.cause === 'renewal';
    connection.ending = renewedAgain ? last : next;
    connection.moveAt = connection.ending && moveTime(connection.ending, connection, cid);
    connection.planned = true;
  }

  #userOf({ account, owner, publicKey, isLogin }: TrackedConnection): UserRecords | undefined {
    if (owner) return this.#options.findUser(nameFromKey(owner));
    if (isLogin || !publicKey) return undefined;
    return this.#options
      .findUsersByKey(publicKey)
      .find(({ pending }) => pending.some((entry) => entry.account === account));
  }

  async #move(link: NatsLink, move: { server: string; cid: number; user?: string; cause: MoveCause }): Promise<void> {
    const { log, metrics } = this.#options;
    try {
      if (!(await closeConnection(link, move.server, move.cid))) return;
      metrics?.connectionMoved?.(move.cause);
      log.debug(move, 'closed a connection whose JWT is about to end');
    } catch (error) {
      log.debug(move, `cannot close a connection: ${(error as Error).message}`);
    }
  }
}
