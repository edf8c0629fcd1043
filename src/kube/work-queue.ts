import { isConflict } from './errors.ts';
import { FairQueue } from './fair-queue.ts';
import { type Logger, silentLogger } from './logger.ts';
import { Schedule } from './schedule.ts';
import { isTimeout } from './transport.ts';

const FIRST_BACKOFF_MS = 5;
const MAX_BACKOFF_MS = 30_000;

/** Highest first. */
export const PRIORITIES = ['urgent', 'normal', 'background'] as const;
export type Priority = (typeof PRIORITIES)[number];

export interface WorkResult {
  /** Run again after this long, unless a run comes sooner: that run's result then takes the place of this one. */
  requeueAfterMs?: number;
  /** Of that next run; `normal` by default. */
  priority?: Priority;
}

/**
 * What is counted beside a run's outcome, in controller-runtime's words. A terminal error is one that no retry can
 * mend, and a panic is a programming error.
 */
export type Fault = 'terminal' | 'panic' | 'timeout';

/** `report` is for a fault that the queue cannot tell from what the handler throws. */
export type WorkHandler = (key: string, report: (fault: Fault) => void) => Promise<WorkResult | void>;

/** A conflict is a `requeue`; any other exception is an `error`. */
export type Outcome = 'success' | 'error' | 'requeue' | 'requeue_after';

export interface QueueState {
  concurrency: number;
  depth: Record<Priority, number>;
  /** How long each run in progress has taken so far. */
  runningSeconds: number[];
}

export interface QueueObserver {
  /** Called once, with a function that reads the queue's state on demand. */
  attach(state: () => QueueState): void;
  added(): void;
  started(waitedSeconds: number): void;
  finished(outcome: Outcome, workedSeconds: number, fault?: Fault): void;
}

export interface WorkQueueOptions {
  name: string;
  concurrency: number;
  /** Further workers that only urgent keys get. */
  urgentReserve?: number;
  handler: WorkHandler;
  log?: Logger;
  observer?: QueueObserver;
}

interface Run {
  startedAt: number;
  /** Set when the key was added during the run. */
  again?: Priority;
}

function higher(a: Priority, b: Priority = a): Priority {
  return PRIORITIES.indexOf(a) <= PRIORITIES.indexOf(b) ? a : b;
}

function faultOf(error: unknown): Fault | undefined {
  if ([TypeError, RangeError, ReferenceError].some((type) => error instanceof type)) return 'panic';
  return isTimeout(error) ? 'timeout' : undefined;
}

/** Runs a handler for "namespace/name" keys, several at a time but never twice at once for one key. */
export class WorkQueue {
  readonly #options: WorkQueueOptions;
  readonly #log: Logger;
  readonly #ready = { urgent: new FairQueue(), normal: new FairQueue(), background: new FairQueue() };
  readonly #waiting = new Map<string, { priority: Priority; since: number }>();
  readonly #running = new Map<string, Run>();
  readonly #failures = new Map<string, { count: number; priority: Priority }>();
  readonly #schedule = new Schedule<Priority>((key, priority) => this.add(key, priority));
  readonly #onDrained: (() => void)[] = [];
  #phase: 'collecting' | 'started' | 'stopped' = 'collecting';
  #dispatchPending = false;

  constructor(options: WorkQueueOptions) {
    if (!(options.concurrency >= 1)) throw new Error(`the concurrency of ${options.name} must be at least 1`);
    this.#options = options;
    this.#log = options.log ?? silentLogger;
    options.observer?.attach(() => this.state());
  }

  state(): QueueState {
    const { urgent, normal, background } = this.#ready;
    const now = performance.now();
    return {
      concurrency: this.#options.concurrency,
      depth: { urgent: urgent.size, normal: normal.size, background: background.size },
      runningSeconds: [...this.#running.values()].map(({ startedAt }) => (now - startedAt) / 1000),
    };
  }

  running(): Iterable<string> {
    return this.#running.keys();
  }

  /** A key that is waiting keeps the higher priority. A key that is running gets exactly one more run. */
  add(key: string, priority: Priority = 'normal'): void {
    if (this.#phase === 'stopped') return;
    const run = this.#running.get(key);
    const waiting = this.#waiting.get(key);
    if (run) {
      run.again = higher(priority, run.again);
    } else if (!waiting) {
      this.#waiting.set(key, { priority, since: performance.now() });
      this.#ready[priority].push(key);
      this.#options.observer?.added();
      this.#dispatchSoon();
    } else if (higher(priority, waiting.priority) !== waiting.priority) {
      this.#ready[waiting.priority].remove(key);
      this.#ready[priority].push(key);
      waiting.priority = priority;
      this.#dispatchSoon();
    }
  }

  /** Keys added before this are kept, and run from now on. */
  start(): void {
    if (this.#phase !== 'collecting') return;
    this.#phase = 'started';
    this.#dispatchSoon();
  }

  /** Starts nothing more, and resolves when the runs in progress have ended. */
  async stop(): Promise<void> {
    this.#phase = 'stopped';
    this.#schedule.clear();
    if (this.#running.size > 0) await new Promise<void>((resolve) => this.#onDrained.push(resolve));
  }

  #delay(key: string, delayMs: number, priority: Priority): void {
    if (this.#phase === 'stopped' || delayMs === Infinity) return;
    if (delayMs > 0) this.#schedule.set(key, delayMs, priority);
    else this.add(key, priority);
  }

  #hasWorker(): boolean {
    const { concurrency, urgentReserve = 0 } = this.#options;
    return this.#running.size < concurrency + (this.#ready.urgent.size > 0 ? urgentReserve : 0);
  }

  /** Through the event loop, so that thousands of runs with no I/O cannot starve watches and the lease. */
  #dispatchSoon(): void {
    if (this.#dispatchPending || this.#phase !== 'started') return;
    if (this.#waiting.size === 0 || !this.#hasWorker()) return;
    this.#dispatchPending = true;
    setImmediate(() => {
      this.#dispatchPending = false;
      const { urgent, normal, background } = this.#ready;
      while (this.#phase === 'started' && this.#hasWorker()) {
        const key = urgent.shift() ?? normal.shift() ?? background.shift();
        if (key === undefined) return;
        void this.#run(key);
      }
    });
  }

  async #run(key: string): Promise<void> {
    const { handler, observer } = this.#options;
    const { priority, since } = this.#waiting.get(key)!;
    const run: Run = { startedAt: performance.now(), again: undefined };
    this.#waiting.delete(key);
    this.#running.set(key, run);
    // This run says anew when the next is due, which also frees the key of a deleted object.
    this.#schedule.delete(key);
    observer?.started((run.startedAt - since) / 1000);

    let outcome: Outcome = 'success';
    let fault: Fault | undefined;
    try {
      const result = await handler(key, (reported) => (fault = reported));
      this.#failures.delete(key);
      if (result && result.requeueAfterMs !== undefined) {
        outcome = 'requeue_after';
        this.#delay(key, result.requeueAfterMs, result.priority ?? 'normal');
      }
    } catch (error) {
      outcome = isConflict(error) ? 'requeue' : 'error';
      fault ??= faultOf(error);
      this.#retry(key, priority, error);
    }

    this.#running.delete(key);
    observer?.finished(outcome, (performance.now() - run.startedAt) / 1000, fault);
    if (run.again) this.add(key, run.again);
    if (this.#running.size === 0) for (const resolve of this.#onDrained.splice(0)) resolve();
    this.#dispatchSoon();
  }

  #retry(key: string, ranAt: Priority, err: unknown): void {
    const earlier = this.#failures.get(key);
    const count = earlier?.count ?? 0;
    const priority = higher(ranAt, earlier?.priority);
    this.#failures.set(key, { count: count + 1, priority });
    const retryInMs = Math.min(FIRST_BACKOFF_MS * 2 ** count, MAX_BACKOFF_MS);
    const fields = { controller: this.#options.name, key, retryInMs, err };
    if (isConflict(err)) this.#log.debug(fields, 'conflict, retrying');
    else this.#log.error(fields, 'reconcile failed, retrying');
    this.#delay(key, retryInMs, priority);
  }
}
