// Namespaces are watched only once a spec has a selector, so that an install without one needs no right to them.
import { same } from '../../common/equality.ts';
import type { KubeClient } from '../../kube/client.ts';
import { isForbidden } from '../../kube/errors.ts';
import { Informer } from '../../kube/informer.ts';
import type { Logger } from '../../kube/logger.ts';
import { type Identified, type KubeObject, NAMESPACE } from '../../kube/resources.ts';

type Labelled = Identified & { labels: Record<string, string> };

export class NamespaceLabels {
  readonly #informer: Informer<KubeObject, Labelled>;
  #refused = false;
  readonly #answered: Promise<void>;

  constructor(client: KubeClient, log: Logger) {
    this.#informer = new Informer(client, {
      resource: NAMESPACE,
      metadataOnly: true,
      reduce: ({ metadata: { name, uid, resourceVersion, labels = {} } }) => ({
        metadata: { name, uid, resourceVersion },
        labels,
      }),
      log,
    });
    const refusal = new Promise<void>((resolve) =>
      this.#informer.onError((error) => {
        this.#refused ||= isForbidden(error);
        if (this.#refused) resolve();
      }),
    );
    this.#answered = Promise.race([this.#informer.whenSynced(), refusal]);
  }

  /** Whether `get` gives an answer that is worth acting on. */
  get loaded(): boolean {
    return this.#informer.synced || this.#refused;
  }

  load(): Promise<void> {
    this.#informer.start();
    return this.#answered;
  }

  get(namespace: string): Record<string, string> | undefined {
    return this.#informer.get(undefined, namespace)?.labels;
  }

  onChange(handler: (namespace: string) => void): void {
    this.#informer.onChange((before, after) => {
      // Nobody has been told anything before the first answer, so the first list wakes nobody.
      if (after && this.loaded && !same(before?.labels, after.labels)) handler(after.metadata.name);
    });
  }

  stop(): void {
    this.#informer.stop();
  }
}
