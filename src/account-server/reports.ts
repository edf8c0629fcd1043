// What an account server has told its reporter, so that it tells each thing once.
import type { Delivery } from '../api/account.ts';
import type { AccountServerReport, ServerReport } from '../api/operator.ts';
import type { AccountServerOptions } from './options.ts';
import type { Resolvers } from './resolvers.ts';

export class Reports {
  readonly #options: Pick<AccountServerOptions, 'reporter' | 'metrics'>;
  readonly #deliveries = new Map<string, string>();
  #operator = '';
  #state: AccountServerReport | undefined;
  #finishedDeletions: string[] = [];
  #lastSeen: { operatorKey: string | undefined; servers: ServerReport[] } | undefined;

  constructor(options: Pick<AccountServerOptions, 'reporter' | 'metrics'>) {
    this.#options = options;
  }

  connected({ operatorKey, servers }: Resolvers): void {
    this.#lastSeen = {
      operatorKey,
      servers: servers.map(({ name, version, operatorJwtId, trustedKeys, maxPayload, maxControlLine }) => ({
        maxPayload,
        maxControlLine,
        name,
        version,
        operatorJwtId,
        trustedKeys,
      })),
    };
    this.#tellOperator({ connected: true });
  }

  disconnected(message: string): void {
    this.#tellOperator({ connected: false, message });
  }

  finishedDeletions(accounts: string[]): void {
    this.#finishedDeletions = accounts;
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
    const seen = this.#lastSeen;
    this.#state = state;
    const finishedDeletions = state.connected ? this.#finishedDeletions : [];
    const report = {
      ...state,
      ...(seen && { servers: seen.servers }),
      ...(finishedDeletions.length > 0 && { finishedDeletions }),
    };
    const text = JSON.stringify([seen?.operatorKey, report]);
    if (text === this.#operator) return;
    this.#operator = text;
    this.#options.metrics?.servers?.(state.connected ? (seen?.servers.length ?? 0) : 0);
    this.#options.reporter.operator(seen?.operatorKey, report);
  }
}
