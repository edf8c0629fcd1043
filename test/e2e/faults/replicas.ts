// Keeps operator processes running, as a Deployment would, and tells a crash from an exit that has a reason.
import { ProductProcess, type Scenario, eventually, onCleanup } from '../../testbed/index.ts';
import type { History } from './history.ts';

const LOST_THE_LEAD = /lost the lead/;

export class Replicas {
  readonly #all: ProductProcess[];
  readonly #args: string[];
  readonly #election: string[];
  readonly #frozen = new Set<ProductProcess>();
  readonly #killed = new WeakSet<object>();
  readonly #timer: NodeJS.Timeout;
  #count = 1;
  #down = false;

  constructor(
    t: Scenario,
    bundle: string,
    { silenceSeconds, leaseSeconds }: { silenceSeconds: number; leaseSeconds: number },
    readonly history: History,
  ) {
    const { options } = t.operatorProcess;
    // With the bundle's path at hand, a start spawns at once, and no kill can fall between.
    Object.assign(options, { bundle, env: { KUBE_WATCH_SILENCE_SECONDS: String(silenceSeconds) } });
    this.#args = options.args;
    this.#election = ['--leader-elect', `--leader-elect-lease-duration=${leaseSeconds}s`];
    this.#all = [t.operatorProcess, new ProductProcess({ ...options })];
    this.#timer = setInterval(() => this.#restartExited(), 50);
    onCleanup(() => clearInterval(this.#timer));
  }

  get output() {
    return this.#all.map(({ output }) => output).join('');
  }

  /** Whether they have been killed and not resumed. */
  get down() {
    return this.#down;
  }

  /** One replica runs with no election, and so is back at work as soon as it has started. */
  async scale(count: number) {
    if (count === this.#count) return;
    await this.kill();
    this.#count = count;
    for (const { options } of this.#all) options.args = [...this.#args, ...(count > 1 ? this.#election : [])];
    this.resume();
    await this.leader();
  }

  /** They stay down until `resume`. */
  async kill() {
    this.#down = true;
    this.#frozen.clear();
    for (const { process } of this.#all) if (process) this.#killed.add(process);
    await Promise.all(this.#all.map((replica) => replica.kill()));
  }

  freeze(replica: ProductProcess) {
    this.#frozen.add(replica);
    replica.freeze();
  }

  resume() {
    this.#down = false;
    for (const replica of this.#frozen) replica.thaw();
    this.#frozen.clear();
  }

  /** Waits until a replica that is not frozen is at work. */
  leader() {
    const atWork = (replica: ProductProcess) =>
      replica.running && !this.#frozen.has(replica) && replica.process!.output.includes('controllers started');
    return eventually(() => this.#all.find(atWork) ?? null, { what: 'a replica to be at work', timeout: 90_000 });
  }

  #restartExited() {
    if (this.#down) return;
    for (const replica of this.#all.slice(0, this.#count)) {
      const { process } = replica;
      if (!process ? replica === this.#all[0] : process.running) continue;
      if (process && !this.#killed.has(process) && !LOST_THE_LEAD.test(process.output.slice(-2000))) {
        this.history.violations.push(`The operator crashed:\n${process.output.slice(-2000)}`);
      }
      replica.start({ until: 'spawned' }).catch((error: Error) => this.history.violations.push(error.message));
    }
  }
}
