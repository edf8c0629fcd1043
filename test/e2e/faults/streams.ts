// The stream of each vault, which nothing in a run may lose: no step deletes one or asks for `Purge`.
import { setTimeout as sleep } from 'node:timers/promises';
import { type Scenario, conditionsOf, eventually } from '../../testbed/index.ts';
import { refOf } from './actions.ts';
import type { History } from './history.ts';
import { STREAM } from './model.ts';
import { connectProbe } from './traffic.ts';

const SUBJECT = 'feed.kept.message';
/** A deletion that takes a silent server's word for "no streams" is over well within this time. */
const WATCH_MS = 3000;

export class Streams {
  /** By account: the one server that has its stream. */
  readonly #holders = new Map<string, string>();
  /** Accounts that were deleted, and whose message has not been read since. */
  readonly #deleted = new Set<string>();

  constructor(
    readonly t: Scenario,
    readonly history: History,
  ) {}

  async create(account: string, storage = 'file') {
    const config = { name: STREAM, subjects: [SUBJECT], storage, num_replicas: 1 };
    await this.t.nats.jetStreamReady();
    const { cluster } = await eventually(() => this.#ask(account, `$JS.API.STREAM.CREATE.${STREAM}`, config));
    await eventually(() => this.#ask(account, SUBJECT, account));
    this.#holders.set(account, cluster.leader);
  }

  holderOf(account: string) {
    return this.t.nats.servers.find(({ name }) => name === this.#holders.get(account))!;
  }

  async compare() {
    const problems: string[] = [];
    for (const account of this.#holders.keys()) {
      const found = await this.#ask(account, `$JS.API.STREAM.MSG.GET.${STREAM}`, { seq: 1 }).then(
        ({ message }) => Buffer.from(message.data, 'base64').toString(),
        String,
      );
      if (found !== JSON.stringify(account)) problems.push(`The stream of ${account} answers ${found}.`);
      else if (this.#deleted.delete(account)) this.history.note('message back');
    }
    return problems;
  }

  /** A deleted vault must wait, or go and leave its Secret. Frees its name, so that it can be applied again. */
  async awaitProtected(account: string, stopped: 'holder' | 'all' | undefined, timeout: number) {
    const { t, history } = this;
    const ref = refOf('NatsAccount', account);
    // The operator cannot name the streams of a server that is away, and waits half a minute for it.
    const reasons = { holder: ['StreamsExist', 'Deleting'], all: [], none: ['StreamsExist'] }[
      stopped ?? 'none'
    ] as string[];
    const decided = async () => {
      const object = await t.find(ref);
      return !object || conditionsOf(object).some(({ reason }) => reasons.includes(reason));
    };
    await eventually(decided, { what: `the deletion of ${account} to be held or to finish`, timeout });
    if (stopped === 'holder') await sleep(WATCH_MS);
    const held = await t.find(ref);
    if (!(await t.find(refOf('Secret', account)))) throw new Error(`${account} has a stream, and its Secret is gone.`);
    history.note(stopped === 'holder' ? 'protected with a server stopped' : held ? 'deletion held' : 'Secret kept');
    this.#deleted.add(account);
    // Nothing else takes a deletion back without the stream's loss.
    if (held) await t.patch(ref, { metadata: { finalizers: null } });
  }

  async #ask(account: string, subject: string, body: unknown) {
    const probe = await connectProbe(this.t.nats.server(), this.history, account);
    try {
      const answer = (await probe.request(subject, JSON.stringify(body), { timeout: 2000 })).json<any>();
      if (answer.error) throw new Error(answer.error.description);
      return answer;
    } finally {
      await probe.close();
    }
  }
}
