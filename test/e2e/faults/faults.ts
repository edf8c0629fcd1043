// What goes wrong with the operator, the API server and NATS, and how it ends.
import { setTimeout as sleep } from 'node:timers/promises';
import type { ProxiedRequest, Scenario } from '../../testbed/index.ts';
import type { Actions } from './actions.ts';
import type { History } from './history.ts';
import type { Change } from './model.ts';
import type { Replicas } from './replicas.ts';
import { DELAYED, DROPPED, type Trap, Traps } from './traps.ts';

/** Strikes at one of the writes that follow a change. The first three last until `resume`. */
interface AtWrite {
  do: 'kill' | 'freeze' | 'delay' | 'dropReply' | 'restartApiServer';
  when: 'before' | 'after';
  nth: number;
  /** Counts only the writes whose `METHOD /path body` matches this pattern, and insists that there are enough of them. */
  of?: string;
  /** A frozen leader's write never arrives, instead of arriving late. */
  lost?: boolean;
  during: Change;
}

type NatsAction = 'stop' | 'kill' | 'wipe' | 'start' | 'restart';

export type Fault =
  | AtWrite
  | { do: 'down' }
  | { do: 'resume' }
  | { do: 'replicas'; count: 1 | 2 }
  | Trap
  | { do: 'cutWatches' }
  | { do: 'silenceWatches'; of: string }
  | { do: 'nats'; action: NatsAction; servers: number[] };

/** A change may cause fewer writes than the fault counts on. It then strikes after this long. */
const PATIENCE_MS = 1200;

const NAMES = {
  ...{ kill: 'operator kill', freeze: 'leader freeze', restartApiServer: 'API server restart' },
  ...{ delay: DELAYED, dropReply: DROPPED },
};

export class Faults {
  readonly #traps: Traps;
  /** Lets a delayed write go on, or the one that a frozen leader had under way. */
  #releaseWrite = () => {};

  constructor(
    readonly t: Scenario,
    readonly replicas: Replicas,
    readonly history: History,
    readonly actions: Actions,
  ) {
    this.#traps = new Traps(t.proxy, history);
  }

  async cause(fault: Fault) {
    const { proxy } = this.t;
    const count = (kind: string, struck: boolean) => struck && this.history.struck(kind);
    switch (fault.do) {
      case 'down':
        return this.replicas.kill();
      case 'resume':
        return this.resume();
      case 'replicas':
        return this.replicas.scale(fault.count);
      case 'answer':
      case 'trap':
        return this.#traps.set(fault);
      case 'cutWatches':
        count('cut watches', proxy.openWatches > 0);
        return proxy.cutWatches();
      case 'silenceWatches':
        return count('silenced watches', proxy.silenceWatches(fault.of) > 0);
      case 'nats': {
        const { action, servers } = fault;
        const running = servers.some((index) => this.t.nats.server(index).running);
        await Promise.all(servers.map((index) => this.#nats(index, action)));
        return count(`NATS ${action}`, action === 'wipe' || (running && action !== 'start'));
      }
      default:
        return this.#atWrite(fault);
    }
  }

  async resume() {
    this.#releaseWrite();
    this.replicas.resume();
    await this.replicas.leader();
  }

  /** Silent watches stay silent: the operator has to notice. */
  async heal() {
    this.#traps.clear();
    await Promise.all([this.resume(), this.t.authConf().then((authConf) => this.t.nats.start(authConf))]);
  }

  /** Like a pod, a server starts on the `auth.conf` of that moment. */
  async #nats(index: number, action: NatsAction) {
    const server = this.t.nats.server(index);
    if (action === 'start') return server.running ? undefined : server.start(await this.t.authConf());
    if (action === 'restart') return server.restart(await this.t.authConf());
    await (action === 'stop' ? server.stop() : server.kill());
    if (action !== 'wipe') return;
    server.wipeResolver();
    this.history.wiped(server);
    await server.start(await this.t.authConf());
  }

  async #atWrite({ do: kind, when, nth, of, lost, during }: AtWrite) {
    const { t, replicas } = this;
    if (kind === 'kill' || kind === 'freeze' || kind === 'delay') await this.resume();
    await this.actions.awaitFreeName(during);
    const leader = kind === 'freeze' ? await replicas.leader() : undefined;
    let changed: Promise<unknown> = Promise.resolve();
    let struck: Promise<unknown> | undefined;
    let reached = () => {};
    const strike = async () => {
      if (kind === 'kill') await replicas.kill();
      if (leader) replicas.freeze(leader);
      if (kind === 'restartApiServer') await changed.then(() => t.controlPlane.stopApiServer());
    };

    let writes = 0;
    const counts = new RegExp(of ?? '^(?!.*/(leases|events))');
    const hook = async ({ method, path, body }: ProxiedRequest) => {
      if (struck || !counts.test(`${method} ${path} ${body}`) || ++writes < nth) return undefined;
      struck = strike();
      reached();
      await struck;
      if (lost ?? (!leader && kind !== 'delay')) return 'drop';
      return new Promise<void>((resolve) => (this.#releaseWrite = resolve));
    };
    const disarm = when === 'before' && kind !== 'dropReply' ? t.proxy.beforeWrite(hook) : t.proxy.afterWrite(hook);
    const hit = new Promise<boolean>((resolve) => (reached = () => resolve(true)));
    await (changed = this.actions.make(during));
    const inTime = await Promise.race([hit, sleep(of ? 60_000 : PATIENCE_MS, false, { ref: false })]);
    disarm();
    if (of && !inTime) throw new Error(`Only ${writes} writes matched ${of}.`);
    // Without a write, there was nothing to delay or to drop.
    if (struck ?? (kind !== 'delay' && kind !== 'dropReply')) this.history.struck(NAMES[kind]);
    await (struck ??= strike());

    if (leader) await replicas.leader();
    if (kind === 'restartApiServer') {
      // As a load balancer would: until it is ready, it has not read its roles and refuses everybody.
      const admit = t.proxy.inject({ status: 503, times: Infinity });
      await t.controlPlane.startApiServer();
      admit();
      await this.history.recover();
    }
  }
}
