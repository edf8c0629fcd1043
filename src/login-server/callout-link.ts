// Keeps the callout connected to NATS, with whatever credentials the login Secret has now.
import { CALLOUT_SUBJECT, type CalloutConfig, LOGIN_SERVER_INBOX } from '../api/login.ts';
import { same } from '../common/equality.ts';
import type { Logger } from '../kube/logger.ts';
import { sleep } from '../kube/sleep.ts';
import { NatsLink } from '../nats/link.ts';
import type { Callout } from './callout.ts';

const QUEUE_GROUP = 'login-server';
const FIRST_RETRY_MS = 100;
const LAST_RETRY_MS = 2000;
const DRAIN_MS = 3000;

export class CalloutLink {
  readonly #createCallout: (config: CalloutConfig) => Callout;
  readonly #log: Logger;
  #current: { config: CalloutConfig; abort: AbortController; ended: Promise<void> } | undefined;
  #problem: string | undefined;

  constructor(createCallout: (config: CalloutConfig) => Callout, log: Logger) {
    this.#createCallout = createCallout;
    this.#log = log;
  }

  /** Why it cannot answer. Undefined also while there is no callout to answer for. */
  get problem(): string | undefined {
    return this.#current && this.#problem;
  }

  get connected(): boolean {
    return this.#current !== undefined && this.#problem === undefined;
  }

  configure(config: CalloutConfig | undefined): void {
    if (same(config, this.#current?.config)) return;
    void this.stop();
    if (!config) return;
    const abort = new AbortController();
    this.#problem = 'connecting to NATS';
    this.#current = { config, abort, ended: this.#keepServing(config, abort.signal) };
  }

  /** Logins that are being decided are answered first. */
  async stop(): Promise<void> {
    const current = this.#current;
    this.#current = undefined;
    current?.abort.abort();
    await current?.ended;
  }

  async #keepServing(config: CalloutConfig, signal: AbortSignal): Promise<void> {
    for (let pause = FIRST_RETRY_MS; !signal.aborted; pause = Math.min(pause * 2, LAST_RETRY_MS)) {
      const started = performance.now();
      const problem = await this.#serve(config, signal).catch((error: Error) => error.message);
      if (signal.aborted) return;
      if (problem !== this.#problem) this.#log.warn({ problem }, 'the callout is not connected');
      this.#problem = problem;
      if (performance.now() - started > LAST_RETRY_MS) pause = FIRST_RETRY_MS;
      await sleep(pause, signal);
    }
  }

  /** Resolves, with the reason, when the connection has ended. */
  async #serve(config: CalloutConfig, signal: AbortSignal): Promise<string> {
    const callout = this.#createCallout(config);
    // Replicas spread over the servers, so that losing one server does not take them all.
    const first = Math.floor(Math.random() * config.urls.length);
    const urls = [...config.urls.slice(first), ...config.urls.slice(0, first)];
    const link = await NatsLink.open({ ...config, urls, name: 'login-server', inboxPrefix: LOGIN_SERVER_INBOX });
    const answering = new Set<Promise<void>>();
    const drain = async (): Promise<void> => {
      const finish = async (): Promise<void> => {
        await link.unsubscribeAll();
        await Promise.all(answering);
        await link.flush();
      };
      await Promise.race([finish().catch(() => {}), sleep(DRAIN_MS)]);
      await link.close();
    };
    const onAbort = (): void => void drain();
    try {
      if (signal.aborted) return 'stopped';
      signal.addEventListener('abort', onAbort);
      link.subscribe(
        CALLOUT_SUBJECT,
        (message) => {
          const answered: Promise<void> = callout
            .answer(message)
            .then((answer) => answer && link.publish(message.reply, answer))
            .catch((err: unknown) => this.#log.warn({ err }, 'a login could not be answered'))
            .finally(() => answering.delete(answered));
          answering.add(answered);
        },
        QUEUE_GROUP,
      );
      await link.flush();
      if (!signal.aborted) this.#problem = undefined;
      this.#log.info({ server: link.serverId }, 'the callout is connected');
      return await link.closed;
    } finally {
      signal.removeEventListener('abort', onAbort);
      await link.close();
    }
  }
}
