// What an account server has told its reporter, so that it tells each thing once.
import type { Delivery } from '../api/account.ts';
import type { AccountServerReport, LeafLimit, LeafStore } from '../api/operator.ts';
import { surplusTombstones } from '../issuance/revocation/tombstone-retention.ts';
import type { KeyDelivery } from './delivery/key-delivery.ts';
import type { AccountServerOptions } from './options.ts';
import type { Fleet } from './servers/fleet.ts';

const MOST_FINISHED_DELETIONS = 64;
const MOST_UNFINISHED_PURGES = 16;
const LONGEST_PURGE_REPORT = 1024;

/** An account server that has never connected knows nothing of the servers, so what an earlier one saw stays. */
export function withEarlierServers(
  report: AccountServerReport,
  earlier: AccountServerReport | undefined,
): AccountServerReport {
  const { servers, leafStores, leafLimits } = earlier ?? {};
  return { servers, leafStores, leafLimits, ...report };
}

export class Reports {
  readonly #options: Pick<AccountServerOptions, 'reporter' | 'metrics'>;
  readonly #deliveries = new Map<string, string>();
  #operator = '';
  #state: AccountServerReport | undefined;
  #deletions: Pick<AccountServerReport, 'finishedDeletions' | 'unfinishedPurges'> = {};
  #operatorKey: string | undefined;
  #lastSeen: Pick<AccountServerReport, 'servers' | 'leafStores' | 'leafLimits'> = {};

  constructor(options: Pick<AccountServerOptions, 'reporter' | 'metrics'>) {
    this.#options = options;
  }

  connected(fleet: Fleet, stores: LeafStore[], limits: LeafLimit[]): void {
    this.#operatorKey = fleet.operatorKey;
    this.#lastSeen = {
      servers: fleet.report(),
      leafStores: stores.length > 0 ? stores : undefined,
      leafLimits: limits.length > 0 ? limits : undefined,
    };
    this.#tellOperator({ connected: true });
  }

  disconnected(message: string): void {
    this.#tellOperator({ connected: false, message });
  }

  deletions(keyDeliveries: Iterable<KeyDelivery>): void {
    const all = [...keyDeliveries].flatMap(({ wantedTombstone, tombstoneWorker }) =>
      wantedTombstone ? { ...wantedTombstone.tombstone, iat: wantedTombstone.token.issuedAt, tombstoneWorker } : [],
    );
    const finished = surplusTombstones(all).flatMap(({ account, tombstoneWorker }) =>
      tombstoneWorker?.finished ? account : [],
    );
    const unfinished = all.flatMap(({ object, account, tombstoneWorker }) =>
      tombstoneWorker?.left.length
        ? `${object} (${account}): ${tombstoneWorker.left.join('; ')}`.slice(0, LONGEST_PURGE_REPORT)
        : [],
    );
    this.#deletions = {
      ...(finished.length > 0 && { finishedDeletions: finished.slice(0, MOST_FINISHED_DELETIONS) }),
      ...(unfinished.length > 0 && { unfinishedPurges: unfinished.sort().slice(0, MOST_UNFINISHED_PURGES) }),
    };
    if (this.#state) this.#tellOperator(this.#state);
  }

  delivery(id: string, delivery: Delivery): void {
    const text = JSON.stringify(delivery);
    if (this.#deliveries.get(id) === text) return;
    this.#deliveries.set(id, text);
    this.#options.reporter.delivery(id, delivery);
  }

  forget(id: string): void {
    this.#deliveries.delete(id);
  }

  #tellOperator(state: AccountServerReport): void {
    this.#state = state;
    const report = { ...state, ...this.#lastSeen, ...(state.connected && this.#deletions) };
    const text = JSON.stringify([this.#operatorKey, report]);
    if (text === this.#operator) return;
    this.#operator = text;
    this.#options.metrics?.servers?.(state.connected ? (report.servers?.length ?? 0) : 0);
    this.#options.reporter.operator(this.#operatorKey, report);
  }
}
