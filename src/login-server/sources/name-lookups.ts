// The system's resolver runs on two threads, and a lookup cannot be cancelled. So that a name server that does not
// answer cannot take both, a name is looked up once at a time, and all tenants' names wait for each other.
import type { LookupAddress, LookupOptions } from 'node:dns';
import { lookup } from 'node:dns/promises';
import type { LookupFunction } from 'node:net';

type Resolve = (hostname: string, options: LookupOptions) => Promise<LookupAddress[]>;

export class NameLookups {
  readonly #resolve: Resolve;
  readonly #pending = new Map<string, Promise<LookupAddress[]>>();
  #tenantsTurn: Promise<unknown> = Promise.resolve();

  constructor(resolve: Resolve = (hostname, options) => lookup(hostname, { ...options, all: true })) {
    this.#resolve = resolve;
  }

  /** For the `lookup` option of a request. `signal` says that nobody waits for it any more. */
  for(tenant: boolean, signal: AbortSignal): LookupFunction {
    return (hostname, options, callback) => {
      const start = (): Promise<LookupAddress[]> => this.#once(hostname, options);
      (tenant ? this.#inTurn(start, signal) : start()).then(
        (found) => (options.all ? callback(null, found) : callback(null, found[0]!.address, found[0]!.family)),
        (error: NodeJS.ErrnoException) => callback(error, []),
      );
    };
  }

  #inTurn<T>(work: () => Promise<T>, signal: AbortSignal): Promise<T> {
    const result = this.#tenantsTurn.then(() => (signal.throwIfAborted(), work()));
    this.#tenantsTurn = result.catch(() => undefined);
    return result;
  }

  #once(hostname: string, options: LookupOptions): Promise<LookupAddress[]> {
    const found =
      this.#pending.get(hostname) ?? this.#resolve(hostname, options).finally(() => this.#pending.delete(hostname));
    this.#pending.set(hostname, found);
    return found;
  }
}
