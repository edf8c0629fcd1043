// Our own executable, run as a user would run it.
import { join } from 'node:path';
import { onCleanup } from './cleanup.ts';
import { Metrics } from './metrics.ts';
import { repositoryPath } from './paths.ts';
import { Process, run, temporaryDirectory } from './process.ts';

/** Bundles the sources as they are now, apart from dist/, and returns the bundle's path. */
export async function buildBundle(): Promise<string> {
  const bundle = join(temporaryDirectory('bundle'), 'nats-jwt-operator.mjs');
  await run(process.execPath, [repositoryPath('scripts/build.mjs'), bundle]);
  return bundle;
}

export interface ProductOptions {
  /** The bundle's path, or how to get it at the first start. */
  bundle: string | (() => Promise<string>);
  /** The subcommand and its flags, without the addresses for probes and metrics. */
  args: string[];
  env?: Record<string, string | undefined>;
  nodeArgs?: string[];
}

export interface StartOptions {
  /** What to wait for; `ready` by default. */
  until?: 'spawned' | 'listening' | 'ready';
}

/** A long-running command of ours, over any number of restarts. */
export class ProductProcess {
  process?: Process;
  #earlierOutput = '';
  /** Of the current run. Finding one means parsing the log, which can have a line for each of 100,000 users. */
  #addresses = new Map<string, string>();

  /** A change to `options` takes effect at the next start. */
  constructor(readonly options: ProductOptions) {
    onCleanup(() => this.kill());
  }

  get running(): boolean {
    return this.process?.running ?? false;
  }

  /** Everything it has printed, over all its runs. */
  get output(): string {
    return this.#earlierOutput + (this.process?.output ?? '');
  }

  /** Its JSON log lines, over all its runs. */
  get logs(): Record<string, any>[] {
    return parseLogs(this.output);
  }

  async start({ until = 'ready' }: StartOptions = {}): Promise<this> {
    const { args, env, nodeArgs = [] } = this.options;
    const bundle = typeof this.options.bundle === 'string' ? this.options.bundle : await this.options.bundle();
    if (this.running) throw new Error(`${args[0]} is already running.`);
    const addresses = ['--metrics-bind-address', '127.0.0.1:0', '--health-probe-bind-address', '127.0.0.1:0'];
    this.#earlierOutput = this.output;
    this.#addresses = new Map();
    this.process = new Process(process.execPath, [...nodeArgs, bundle, ...args, ...addresses], { env });
    if (until !== 'spawned') await Promise.all([this.address('probes'), this.address('metrics')]);
    if (until === 'ready') await this.ready();
    return this;
  }

  /** Sends SIGTERM and returns the exit code. */
  async stop(): Promise<number | null> {
    return this.#current().stop();
  }

  async kill(): Promise<void> {
    await this.process?.kill();
  }

  async restart(options?: StartOptions): Promise<void> {
    await this.process?.stop();
    await this.start(options);
  }

  freeze(): void {
    this.#current().signal('SIGSTOP');
  }

  thaw(): void {
    this.#current().signal('SIGCONT');
  }

  /** The `host:port` that it has logged for one of its servers. */
  address(server: string): Promise<string> {
    const [current, known] = [this.#current(), this.#addresses];
    const find = () => parseLogs(current.output).find((line) => line.msg === 'listening' && line.server === server);
    const check = () => {
      const address: string | undefined = known.get(server) ?? find()?.address;
      if (address) known.set(server, address);
      return address ?? null;
    };
    return current.until(check, { what: `the ${server} server to listen` });
  }

  async probe(path: '/healthz' | '/readyz'): Promise<{ status: number; body: string }> {
    const response = await fetch(`http://${await this.address('probes')}${path}`);
    return { status: response.status, body: await response.text() };
  }

  async ready(): Promise<void> {
    const check = async () => {
      const { status, body } = await this.probe('/readyz');
      if (status !== 200) throw new Error(`${status} ${body}`);
    };
    await this.#current().until(check, { what: '/readyz', timeout: 60_000 });
  }

  async metrics(): Promise<Metrics> {
    return new Metrics(await (await fetch(`http://${await this.address('metrics')}/metrics`)).text());
  }

  /**
   * Waits until nothing is queued or running, and nothing was queued between several looks.
   * A change that is still on its way to the process does not count: first wait for a sign that it arrived.
   */
  async idle({ timeout = 60_000 } = {}): Promise<void> {
    let quietLooks = 0;
    let lastAdds = -1;
    const check = async () => {
      const metrics = await this.metrics();
      if (!metrics.has('controller_runtime_active_workers')) throw new Error('It reports no work queues.');
      const busy = metrics.sum('workqueue_depth') + metrics.sum('controller_runtime_active_workers');
      const adds = metrics.sum('workqueue_adds_total');
      quietLooks = busy === 0 && adds === lastAdds ? quietLooks + 1 : 0;
      lastAdds = adds;
      if (quietLooks < 5) throw new Error(`${busy} queued or running, ${adds} queued in all`);
    };
    await this.#current().until(check, { what: 'the work queues to be idle', timeout });
  }

  #current(): Process {
    if (!this.process) throw new Error(`${this.options.args[0]} has not been started.`);
    return this.process;
  }
}

function parseLogs(output: string): Record<string, any>[] {
  return output.split('\n').flatMap((line) => {
    try {
      return line.startsWith('{') ? [JSON.parse(line)] : [];
    } catch {
      return [];
    }
  });
}
