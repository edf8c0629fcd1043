import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import type { KubeClient, RequestOptions } from './client.ts';
import { isConflict } from './errors.ts';
import { type Logger, silentLogger } from './logger.ts';
import { type KubeObject, LEASE, microTime } from './resources.ts';
import { sleep } from './sleep.ts';

export interface LeaseSpec {
  holderIdentity?: string;
  leaseDurationSeconds?: number;
  acquireTime?: string;
  renewTime?: string;
  leaseTransitions?: number;
}

export interface Lease extends KubeObject {
  spec?: LeaseSpec;
}

export interface LeaderElectorOptions {
  namespace: string;
  name: string;
  /** Must differ between processes; by default the host name and a UUID. */
  identity?: string;
  leaseDurationMs?: number;
  renewDeadlineMs?: number;
  retryPeriodMs?: number;
  /** Called once, if the lead ends other than by `stop()`. It is never sought again: the process should exit. */
  onLost?: (reason: string) => void;
  log?: Logger;
}

export class NotLeaderError extends Error {
  override readonly name = 'NotLeaderError';
}

type LeaseClient = Pick<KubeClient, 'get' | 'create' | 'update'>;

/**
 * Election on a Lease that client-go can share. Time is judged only on the local monotonic clock. It gives no
 * fencing: a request sent just before the lead ends can still land, so writes need their own preconditions.
 */
export class LeaderElector {
  readonly identity: string;

  readonly #client: LeaseClient;
  readonly #options: Required<Omit<LeaderElectorOptions, 'identity'>>;
  readonly #request: RequestOptions;
  readonly #stopper = new AbortController();
  #phase: 'standby' | 'leading' | 'ended' = 'standby';
  #leadsUntil = -Infinity;
  /** Our last write, whose version lets a renewal do without a read. */
  #written?: Lease;
  #everWrote = false;
  /** Another holder's record, and when it runs out if it stays unchanged. */
  #rival?: { record: string; expiresAt: number };
  #deadlineTimer?: NodeJS.Timeout;
  #loop?: Promise<void>;
  #resolveLeading?: () => void;
  readonly #whenLeading = new Promise<void>((resolve) => (this.#resolveLeading = resolve));

  constructor(client: LeaseClient, options: LeaderElectorOptions) {
    const { leaseDurationMs = 15_000, renewDeadlineMs = 10_000, retryPeriodMs = 2000 } = options;
    if (!(leaseDurationMs > renewDeadlineMs && renewDeadlineMs > retryPeriodMs && retryPeriodMs > 0)) {
      throw new Error('the lease duration must exceed the renew deadline, and that must exceed the retry period');
    }
    const { onLost = () => undefined, log = silentLogger } = options;
    this.#client = client;
    this.#options = { ...options, leaseDurationMs, renewDeadlineMs, retryPeriodMs, onLost, log };
    this.#request = { unguarded: true, timeoutMs: renewDeadlineMs / 2 };
    this.identity = options.identity ?? `${hostname()}_${randomUUID()}`;
  }

  /** Reads the clock, so it is false in a process that was frozen past the deadline before any timer has run. */
  get leading(): boolean {
    return this.#phase === 'leading' && performance.now() < this.#leadsUntil;
  }

  assertLeading(): void {
    if (!this.leading) throw new NotLeaderError(`this process does not hold the lease ${this.#options.name}`);
  }

  whenLeading(): Promise<void> {
    return this.#whenLeading;
  }

  start(): void {
    this.#loop ??= this.#run();
  }

  /** Gives up the lease, so that a standby need not wait for it to run out. Drain all work first. */
  async stop(): Promise<void> {
    this.#end();
    await this.#loop;
    if (!this.#everWrote) return;
    const { namespace, name, log } = this.#options;
    try {
      const lease = await this.#client.get<Lease>(LEASE, namespace, name, this.#request);
      if (lease?.spec?.holderIdentity !== this.identity) return;
      const spec = { ...lease.spec, holderIdentity: '', leaseDurationSeconds: 1, renewTime: microTime(new Date()) };
      await this.#client.update(LEASE, { ...lease, spec }, this.#request);
      log.info({ lease: name }, 'released the lease');
    } catch (err) {
      log.warn({ lease: name, err }, 'could not release the lease');
    }
  }

  /** A standby looks, and a leader whose renewal failed tries again, at this interval. */
  get #pollMs(): number {
    return this.#options.retryPeriodMs / 4;
  }

  async #run(): Promise<void> {
    const { name, log, retryPeriodMs } = this.#options;
    let lastFailure = '';
    while (!this.#stopper.signal.aborted) {
      let pause = this.#pollMs;
      try {
        if (await this.#tryToHold()) pause = retryPeriodMs;
        else if (this.#rival) pause = Math.min(pause, Math.max(this.#rival.expiresAt - performance.now(), 1));
        lastFailure = '';
      } catch (error) {
        const { message } = error as Error;
        const level = isConflict(error) || message === lastFailure ? 'debug' : 'warn';
        log[level]({ lease: name, error: message }, 'could not take or renew the lease, retrying');
        lastFailure = message;
      }
      await sleep(pause, this.#stopper.signal);
    }
  }

  async #tryToHold(): Promise<boolean> {
    const { namespace, name, leaseDurationMs } = this.#options;
    const lease = this.#written ?? (await this.#client.get<Lease>(LEASE, namespace, name, this.#request));
    const ours = lease?.spec?.holderIdentity === this.identity;
    if (this.#phase === 'leading') {
      if (lease && !ours) this.#lose(`the lease is now held by "${lease.spec?.holderIdentity ?? ''}"`);
      else if (!this.leading) this.#lose('the lease was not renewed in time');
    } else if (!ours && this.#heldByRival(lease)) {
      return false;
    }
    if (this.#phase === 'ended') return false;

    const sentAt = performance.now();
    const now = microTime(new Date());
    const spec: LeaseSpec = {
      ...lease?.spec,
      holderIdentity: this.identity,
      leaseDurationSeconds: Math.ceil(leaseDurationMs / 1000),
      renewTime: now,
      ...(!ours && { acquireTime: now, leaseTransitions: lease ? (lease.spec?.leaseTransitions ?? 0) + 1 : 0 }),
    };
    this.#everWrote = true;
    // If the write fails, the next attempt must read what became of it.
    this.#written = undefined;
    this.#written = lease
      ? await this.#client.update<Lease>(LEASE, { ...lease, spec }, this.#request)
      : await this.#client.create<Lease>(LEASE, { metadata: { namespace, name }, spec }, this.#request);
    this.#extendLead(sentAt);
    return true;
  }

  #heldByRival(lease: Lease | undefined): boolean {
    const now = performance.now();
    // The holder of a deleted Lease does not know yet, and goes on working.
    if (!lease) return now < (this.#rival?.expiresAt ?? now);
    if (!lease.spec?.holderIdentity) return false;
    const record = JSON.stringify(lease.spec);
    if (record !== this.#rival?.record) {
      const { leaseDurationMs, renewDeadlineMs, log, name } = this.#options;
      if (!this.#rival) log.info({ lease: name, holder: lease.spec.holderIdentity }, 'waiting for the lease');
      const durationMs = (lease.spec.leaseDurationSeconds ?? leaseDurationMs / 1000) * 1000;
      // We see a renewal up to one poll late. Making up for that uses a small part of the margin between the
      // holder's renew deadline and the end of its lease, and keeps a takeover within the lease time of a kill.
      const lateness = Math.min(this.#pollMs * 2, (leaseDurationMs - renewDeadlineMs) / 4, durationMs / 10);
      this.#rival = { record, expiresAt: now + durationMs - lateness };
    }
    return now < this.#rival.expiresAt;
  }

  /** Counts from when the write was sent, since a rival may have seen it from then on. */
  #extendLead(sentAt: number): void {
    if (this.#phase === 'ended') return;
    if (this.#phase === 'leading' && !this.leading) return this.#lose('the lease was not renewed in time');
    this.#leadsUntil = sentAt + this.#options.renewDeadlineMs;
    clearTimeout(this.#deadlineTimer);
    const remaining = Math.max(this.#leadsUntil - performance.now(), 0);
    this.#deadlineTimer = setTimeout(() => this.#lose('the lease was not renewed in time'), remaining);
    if (this.#phase === 'leading') return;
    this.#phase = 'leading';
    this.#options.log.info({ lease: this.#options.name, identity: this.identity }, 'became the leader');
    this.#resolveLeading?.();
  }

  #lose(reason: string): void {
    if (this.#phase !== 'leading') return;
    this.#end();
    this.#options.onLost(reason);
  }

  #end(): void {
    this.#phase = 'ended';
    clearTimeout(this.#deadlineTimer);
    this.#stopper.abort();
  }
}
