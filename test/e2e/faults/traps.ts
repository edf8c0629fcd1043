// Faults that lie in wait for a request while the steps go on. One that meets none is not counted.
import { setTimeout as sleep } from 'node:timers/promises';
import type { ApiProxy, ProxiedRequest } from '../../testbed/index.ts';
import type { History } from './history.ts';

export type Trap =
  /** `of` is a pattern for the `METHOD /path` of the requests that get it. */
  | { do: 'answer'; status: 409 | 410 | 429 | 500; times: number; of?: string }
  /** Holds up the nth write from now, or with no delay drops its reply. */
  | { do: 'trap'; when: 'before' | 'after'; nth: number; delayMs?: number };

export const DELAYED = 'delayed write';
export const DROPPED = 'dropped reply';
/** More would pile up while the operator backs off, and then only keep it backing off. */
const MOST_WAITING = 6;

export class Traps {
  readonly #withdrawals: (() => void)[] = [];
  readonly #waiting = new Set<Trap>();

  constructor(
    readonly proxy: ApiProxy,
    readonly history: History,
  ) {}

  set(trap: Trap) {
    const { proxy, history } = this;
    if (this.#waiting.size >= MOST_WAITING) return;
    this.#waiting.add(trap);
    const spring = (kind: string) => this.#waiting.delete(trap) && history.struck(kind);

    if (trap.do === 'answer') {
      const { status, times, of = '' } = trap;
      // The proxy serves the first fault that matches, so a match is a strike.
      const match = ({ method, path, isWrite, isWatch }: ProxiedRequest) => {
        const fits = status === 409 ? isWrite : status !== 410 || isWatch;
        const matches = fits && new RegExp(of).test(`${method} ${path}`);
        if (matches) spring('error answers');
        return matches;
      };
      this.#withdrawals.push(proxy.inject({ status, times, match }));
      if (status === 410) proxy.cutWatches();
      return;
    }
    const { when, nth, delayMs } = trap;
    let writes = 0;
    const hook = ({ path }: ProxiedRequest) => {
      if (/\/(leases|events)/.test(path) || ++writes !== nth) return undefined;
      spring(delayMs ? DELAYED : DROPPED);
      return delayMs ? sleep(delayMs) : 'drop';
    };
    this.#withdrawals.push(when === 'before' ? proxy.beforeWrite(hook) : proxy.afterWrite(hook));
  }

  clear() {
    for (const withdraw of this.#withdrawals.splice(0)) withdraw();
    this.#waiting.clear();
  }
}
