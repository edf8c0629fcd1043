// Secrets that are not ours and that a decision depends on: those that a spec names, and those in the way of ours.
// A watch for each would cost a connection each, so one watch per namespace follows names and versions only.
import { SecretType } from '../../api/names.ts';
import type { ObjectName, Secret } from '../../api/objects.ts';
import { keyOf } from '../../common/object-key.ts';
import type { KubeClient } from '../../kube/client.ts';
import { Informer } from '../../kube/informer.ts';
import type { Logger } from '../../kube/logger.ts';
import * as kube from '../../kube/resources.ts';
import { isSmall } from './abridge.ts';
import type { Caches } from './caches.ts';
import type { KnownOperators } from './known-operators.ts';
import { reduceSecret } from './reduce.ts';

interface Entry {
  name: ObjectName;
  /** Absent until it is read, and again once it has changed. */
  read?: { secret: Secret | undefined };
  changes: number;
  dependents: Map<string, () => void>;
}

interface NamespaceWatch {
  informer: Informer<kube.KubeObject, kube.Identified>;
  listed: Promise<void>;
  entries: number;
}

export class ReferencedSecrets {
  readonly #client: KubeClient;
  readonly #log: Logger;
  readonly #operators: KnownOperators;
  readonly #entries = new Map<string, Entry>();
  readonly #watches = new Map<string, NamespaceWatch>();
  readonly #dependencies = new Map<string, Set<Entry>>();

  constructor(client: KubeClient, caches: Caches, log: Logger) {
    this.#client = client;
    this.#log = log;
    this.#operators = caches.knownOperators;
    caches.userSecrets.onChange((before, after) => this.#changed(before ?? after));
  }

  /** What is known of the Secret, if anything. `wake` is called when it changes, until `keepOnly` leaves it out. */
  follow(name: ObjectName, dependent: string, wake: () => void): Entry['read'] {
    const key = keyOf(name);
    let entry = this.#entries.get(key);
    if (!entry) {
      entry = { name, changes: 0, dependents: new Map() };
      this.#entries.set(key, entry);
      this.#watch(name.namespace).entries++;
    }
    entry.dependents.set(dependent, wake);
    this.#dependencies.set(dependent, (this.#dependencies.get(dependent) ?? new Set<Entry>()).add(entry));
    return entry.read;
  }

  /** Reads a Secret that is being followed. The watch is listed first, so that no later change is missed. */
  async read(name: ObjectName): Promise<Secret | undefined> {
    const entry = this.#entries.get(keyOf(name));
    await this.#watches.get(name.namespace)?.listed;
    const changes = entry?.changes;
    const raw = await this.#client.get<kube.Secret>(kube.SECRET, name.namespace, name.name);
    const secret = raw && reduceSecret(raw);
    // A tenant's large Secret is read again each time, so that it costs no memory in between.
    const keep = !secret || isSmall(secret) || this.#operators.hasNamespace(name.namespace);
    if (keep && entry && entry.changes === changes) entry.read = { secret };
    return secret;
  }

  /** Ends every dependency of `dependent` but those on these `namespace/name` keys. */
  keepOnly(dependent: string, keys: { has(key: string): boolean }): void {
    const entries = this.#dependencies.get(dependent);
    if (!entries) return;
    for (const entry of entries) {
      if (keys.has(keyOf(entry.name))) continue;
      entries.delete(entry);
      entry.dependents.delete(dependent);
      if (entry.dependents.size === 0) this.#drop(entry);
    }
    if (entries.size === 0) this.#dependencies.delete(dependent);
  }

  stop(): void {
    for (const { informer } of this.#watches.values()) informer.stop();
  }

  #drop({ name }: Entry): void {
    this.#entries.delete(keyOf(name));
    const watch = this.#watches.get(name.namespace);
    if (!watch || --watch.entries > 0) return;
    watch.informer.stop();
    this.#watches.delete(name.namespace);
  }

  #changed(secret: kube.Identified | undefined): void {
    if (!secret || this.#entries.size === 0) return;
    const entry = this.#entries.get(keyOf(secret.metadata));
    if (!entry) return;
    entry.read = undefined;
    entry.changes++;
    for (const wake of entry.dependents.values()) wake();
  }

  #watch(namespace: string): NamespaceWatch {
    const existing = this.#watches.get(namespace);
    if (existing) return existing;
    const informer = new Informer<kube.KubeObject, kube.Identified>(this.#client, {
      resource: kube.SECRET,
      namespaces: [namespace],
      fieldSelector: `type!=${SecretType.user}`,
      metadataOnly: true,
      reduce: ({ metadata: { name, uid, resourceVersion } }) => ({
        metadata: { namespace, name, uid, resourceVersion },
      }),
      log: this.#log,
    });
    informer.onChange((before, after) => this.#changed(before ?? after));
    // After a failure the read goes ahead. The list that succeeds later reports every Secret as new.
    const failed = new Promise<void>((resolve) => informer.onError(() => resolve()));
    const watch = { informer, listed: Promise.race([informer.whenSynced(), failed]), entries: 0 };
    this.#watches.set(namespace, watch);
    informer.start();
    return watch;
  }
}
