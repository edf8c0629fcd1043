// Namespaces that stop letting us in. With `--namespaces` our rights come from a Role in each, which is deleted with
// its namespace. The watches there then fail, and would never tell us that its users are gone.
import { nameFromKey } from '../../api/objects.ts';
import type { KubeClient } from '../../kube/client.ts';
import { isForbidden } from '../../kube/errors.ts';
import { NAMESPACE } from '../../kube/resources.ts';
import type { WorkQueue } from '../../kube/work-queue.ts';
import type { Context } from '../context.ts';

/** Whether the namespace is gone or being deleted. False where we may not ask. */
export async function hasEnded(client: KubeClient, name: string): Promise<boolean> {
  try {
    const namespace = await client.get(NAMESPACE, undefined, name);
    return !namespace || namespace.metadata.deletionTimestamp !== undefined;
  } catch (error) {
    if (isForbidden(error)) return false;
    throw error;
  }
}

export class RefusingNamespaces {
  readonly #context: Context;
  readonly #queue: WorkQueue;
  /** What was last logged, by namespace. */
  readonly #said = new Map<string, string>();

  constructor(context: Context) {
    this.#context = context;
    this.#queue = context.createQueue({
      name: 'refusing-namespace',
      concurrency: 1,
      handler: (key) => this.#look(key),
    });
    for (const cache of [context.caches.users, context.caches.accounts]) {
      cache.onError((error, namespace) => {
        if (namespace && isForbidden(error)) this.#queue.add(`${namespace}/`);
      });
    }
  }

  start(): void {
    this.#queue.start();
  }

  async #look(key: string): Promise<void> {
    const { client, caches, log } = this.#context;
    const { namespace } = nameFromKey(key);
    const ended = await hasEnded(client, namespace);
    const message = ended
      ? `namespace ${namespace} is deleted, so its users and accounts count as deleted; take it out of --namespaces`
      : `namespace ${namespace} refuses the operator, which serves the other namespaces meanwhile; restore its Role there`;
    if (this.#said.get(namespace) !== message) log.warn({ namespace }, message);
    this.#said.set(namespace, message);
    // They are then revoked from their last known state, like objects that have lost their finalizer.
    if (ended) caches.forgetNamespace(namespace);
  }
}
