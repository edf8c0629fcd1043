import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { RateLimit } from '../common/rate-limit.ts';
import { FIELD_MANAGER, type KubeClient } from './client.ts';
import { ApiError, isForbidden, isNamespaceTerminating, isNotFound } from './errors.ts';
import { type Logger, silentLogger } from './logger.ts';
import { EVENT, type Resource } from './resources.ts';

// The limits of client-go: a burst for each object, then one event at a time.
const BURST = 25;
const REFILL_SECONDS = 300;
const MAX_TRACKED_OBJECTS = 4096;
const MAX_PENDING = 1000;
const MAX_SENDERS = 2;
const MAX_MESSAGE_BYTES = 1024;

export interface EventSubject {
  metadata: { name: string; namespace?: string; uid: string };
}

export interface EventRecorderOptions {
  log?: Logger;
  /** Applied to each message before it is cut to length. */
  redact?: (message: string) => string;
}

/** Records core events in the background. Events are a courtesy: one that cannot be sent is dropped. */
export class EventRecorder {
  readonly #client: KubeClient;
  readonly #options: EventRecorderOptions;
  readonly #instance = hostname();
  /** By uid. */
  readonly #allowance = new RateLimit(1 / REFILL_SECONDS, BURST, MAX_TRACKED_OBJECTS);
  readonly #pending: object[] = [];
  readonly #senders = new Set<Promise<void>>();
  #activeSenders = 0;
  #saidForbidden = false;

  constructor(client: KubeClient, options: EventRecorderOptions = {}) {
    this.#client = client;
    this.#options = options;
  }

  record(resource: Resource, subject: EventSubject, type: 'Normal' | 'Warning', reason: string, message: string): void {
    const { name, namespace, uid } = subject.metadata;
    if (this.#pending.length >= MAX_PENDING || !this.#allowance.take(uid)) return;
    const { redact } = this.#options;
    const now = new Date().toISOString();
    // The suffix rises with time, because timestamps hold whole seconds and ties are listed by name.
    const suffix = Date.now().toString(16) + randomBytes(3).toString('hex');
    this.#pending.push({
      metadata: { name: `${name.slice(0, 200).replace(/[.-]+$/, '')}.${suffix}`, namespace: namespace ?? 'default' },
      involvedObject: { apiVersion: resource.apiVersion, kind: resource.kind, name, namespace, uid },
      type,
      reason,
      message: truncate(redact?.(message) ?? message),
      count: 1,
      firstTimestamp: now,
      lastTimestamp: now,
      source: { component: FIELD_MANAGER },
      reportingComponent: FIELD_MANAGER,
      reportingInstance: this.#instance,
    });
    if (this.#activeSenders >= MAX_SENDERS) return;
    const sender: Promise<void> = this.#sendPending().finally(() => this.#senders.delete(sender));
    this.#senders.add(sender);
  }

  /** Resolves when every event recorded so far has been sent or dropped. */
  async flush(): Promise<void> {
    await Promise.all(this.#senders);
  }

  async #sendPending(): Promise<void> {
    const log = this.#options.log ?? silentLogger;
    this.#activeSenders++;
    for (let event = this.#pending.shift(); event; event = this.#pending.shift()) {
      try {
        await this.#client.create(EVENT, event, { timeoutMs: 5000 });
      } catch (err) {
        if (isNamespaceTerminating(err) || isNotFound(err)) continue;
        log[isForbidden(err) && this.#saidForbidden ? 'debug' : 'warn']({ err }, 'could not record an event');
        this.#saidForbidden ||= isForbidden(err);
        // With the server out of reach, waiting out each event in turn would hold up a shutdown.
        if (!(err instanceof ApiError)) this.#pending.length = 0;
      }
    }
    this.#activeSenders--;
  }
}

function truncate(message: string): string {
  if (Buffer.byteLength(message) <= MAX_MESSAGE_BYTES) return message;
  const { read } = new TextEncoder().encodeInto(message, new Uint8Array(MAX_MESSAGE_BYTES - 3));
  return `${message.slice(0, read)}...`;
}
