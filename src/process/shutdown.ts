import type { Logger } from './logger.ts';

const SHUTDOWN_CAP_MS = 30_000;

export type ShutdownStep = () => unknown;

/** Ends the process: on a signal after running its steps, last added first; on a fatal fault at once. */
export class Shutdown {
  readonly #log: Logger;
  readonly #steps: ShutdownStep[] = [];
  #begun = false;

  constructor(log: Logger) {
    this.#log = log;
    for (const signal of ['SIGTERM', 'SIGINT']) {
      process.on(signal, () => (this.#begun ? this.fail(`second ${signal}, exiting at once`) : void this.#run(signal)));
    }
    // Node would print these past the logger, and so past the redaction.
    process.on('uncaughtException', (error) => this.fail('unexpected error, exiting', error));
  }

  get begun(): boolean {
    return this.#begun;
  }

  add(step: ShutdownStep): void {
    this.#steps.push(step);
  }

  fail(message: string, err?: unknown): never {
    this.#log.fatal(err === undefined ? {} : { err }, message);
    process.exit(1);
  }

  async #run(signal: string): Promise<void> {
    this.#begun = true;
    this.#log.info({ signal }, 'shutting down');
    setTimeout(() => this.fail(`shutdown took over ${SHUTDOWN_CAP_MS / 1000} s, exiting`), SHUTDOWN_CAP_MS);
    let exitCode = 0;
    for (let step = this.#steps.pop(); step; step = this.#steps.pop()) {
      try {
        await step();
      } catch (err) {
        this.#log.error({ err }, 'a shutdown step failed');
        exitCode = 1;
      }
    }
    this.#log.info('stopped');
    process.exit(exitCode);
  }
}
