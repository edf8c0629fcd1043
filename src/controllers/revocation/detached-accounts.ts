// Runs the plans of accounts that have no NatsAccount, by public key.
import { readAccountRecord } from '../../api/account-record.ts';
import { nameFromKey } from '../../api/objects.ts';
import { planDetached } from '../../issuance/revocation/detached.ts';
import type { WorkQueue, WorkResult } from '../../kube/work-queue.ts';
import { ClusterWorld } from '../cache/cluster-world.ts';
import type { Context } from '../context.ts';
import { nextRun } from '../controller.ts';
import { runWithoutObject } from '../effects.ts';

export class DetachedAccounts {
  readonly #context: Context;
  readonly #queue: WorkQueue;

  constructor(context: Context) {
    this.#context = context;
    this.#queue = context.createQueue({ name: 'detached-account', concurrency: 2, handler: (key) => this.#run(key) });
  }

  wake(publicKey: string | undefined): void {
    if (publicKey) this.#queue.add(`/${publicKey}`, 'urgent');
  }

  /** Those whose record names an object that does not show their key. */
  wakeUnclaimed(): void {
    const { configMaps, accounts } = this.#context.caches;
    for (const configMap of configMaps.list()) {
      const record = readAccountRecord(configMap);
      if (record?.uid && accounts.countByIndex('publicKey', record.account) === 0) this.wake(record.account);
    }
  }

  start(): void {
    this.wakeUnclaimed();
    this.#queue.start();
  }

  async #run(key: string): Promise<WorkResult | undefined> {
    const world = new ClusterWorld(this.#context);
    return world.decide(
      () => planDetached(world, nameFromKey(key).name, Date.now() / 1000),
      async (plan) => {
        await runWithoutObject(this.#context, plan.effects);
        return nextRun(plan);
      },
    );
  }
}
