import { keyOf } from '../common/object-key.ts';
import type { KubeClient } from './client.ts';
import { isForbidden } from './errors.ts';
import { ListWatch } from './list-watch.ts';
import { type Logger, silentLogger } from './logger.ts';
import { Mirror } from './mirror.ts';
import type { Identified, KubeObject, Resource } from './resources.ts';
import { selectorPredicate } from './selectors.ts';
import { Store } from './store.ts';

const DEFAULT_SILENCE_SECONDS = 120;
const ALL_NAMESPACES = '';
/** How often a namespace must fail after another was listed. An API server that is starting refuses all of them. */
const REFUSALS_BEFORE_GOING_ON = 2;
const FAILURES_BEFORE_GOING_ON = 5;

export interface InformerOptions<Raw, T> {
  resource: Resource;
  /** One list-watch for each. All namespaces when left out or empty. */
  namespaces?: readonly string[];
  fieldSelector?: string;
  labelSelector?: string;
  metadataOnly?: boolean;
  /** Cuts an object down to what is worth keeping. The result must not be changed afterwards. */
  reduce(raw: Raw): T;
  /** Each gives the values under which `byIndex` finds an item, and must depend on nothing but the item. */
  indexes?: Record<string, (item: T) => string[]>;
  /** A watch that sends nothing for this long is taken for dead. KUBE_WATCH_SILENCE_SECONDS overrides it. */
  silenceSeconds?: number;
  /** Set to false to list in pages even where the server can stream. */
  streamingList?: boolean;
  log?: Logger;
}

/** An addition has no `before`, and a deletion no `after`. */
export type ChangeHandler<T> = (before: T | undefined, after: T | undefined) => void;
export type ErrorHandler = (error: Error, namespace: string | undefined) => void;

/** A cache of one kind that follows the API server and our own writes, and never goes back to an older state. */
export class Informer<Raw extends Identified, T extends Identified = Raw> {
  readonly #client: KubeClient;
  readonly #options: InformerOptions<Raw, T>;
  readonly #log: Logger;
  readonly #store: Store<T>;
  readonly #selects: (object: KubeObject) => boolean;
  readonly #mirrors = new Map<string, Mirror<Raw, T>>();
  readonly #watches: ListWatch<Raw, T>[] = [];
  readonly #changeHandlers: ChangeHandler<T>[] = [];
  readonly #errorHandlers: ErrorHandler[] = [];
  readonly #unlisted = new Set<string>();
  /** By namespace that is still waited for: how often it has failed since another was listed. */
  readonly #awaited = new Map<string, number>();
  readonly #forbidden = new Set<string>();
  /** By namespace: the failure last logged, so that one which persists is logged once. */
  readonly #failures = new Map<string, string>();
  #resolveSynced?: () => void;
  readonly #whenSynced = new Promise<void>((resolve) => (this.#resolveSynced = resolve));
  #started = false;

  constructor(client: KubeClient, options: InformerOptions<Raw, T>) {
    this.#client = client;
    this.#options = options;
    this.#log = options.log ?? silentLogger;
    this.#selects = selectorPredicate(options.labelSelector, options.fieldSelector);
    const indexes = Object.entries(options.indexes ?? {}).map(([name, valuesOf]) => [
      name,
      (item: T) => this.#contain(`index ${name}`, item, valuesOf) ?? [],
    ]);
    this.#store = new Store<T>(Object.fromEntries(indexes));
    const namespaces =
      options.resource.namespaced && options.namespaces?.length ? options.namespaces : [ALL_NAMESPACES];
    for (const namespace of new Set(namespaces)) this.#follow(namespace);
  }

  /** Whether every namespace has been listed once, but for those that keep failing while others work. */
  get synced(): boolean {
    return this.#awaited.size === 0;
  }

  /** Whether the cache holds this namespace's objects, and is allowed to follow them. */
  isListed(namespace: string): boolean {
    const scope = this.#mirrors.has(ALL_NAMESPACES) ? ALL_NAMESPACES : namespace;
    return this.#mirrors.has(scope) && !this.#unlisted.has(scope) && !this.#forbidden.has(scope);
  }

  /** Stays pending for as long as every list fails; `onError` tells why. */
  whenSynced(): Promise<void> {
    return this.#whenSynced;
  }

  start(): void {
    if (this.#started) return;
    this.#started = true;
    for (const watch of this.#watches) void watch.run();
  }

  /** Final: a stopped informer keeps its contents and cannot be started again. */
  stop(): void {
    for (const watch of this.#watches) watch.stop();
  }

  get(namespace: string | undefined, name: string): T | undefined {
    return this.#store.get(namespace, name);
  }

  list(namespace?: string): T[] {
    return this.#store.list(namespace);
  }

  byIndex(index: string, value: string): T[] {
    return this.#store.byIndex(index, value);
  }

  countByIndex(index: string, value: string): number {
    return this.#store.countByIndex(index, value);
  }

  /** The handler runs after the store has changed. It is not told of what the store already holds. */
  onChange(handler: ChangeHandler<T>): void {
    this.#changeHandlers.push(handler);
  }

  /** The handler runs for every failed list or watch. The informer keeps trying. */
  onError(handler: ErrorHandler): void {
    this.#errorHandlers.push(handler);
  }

  /**
   * Takes in the reply to a write or a live read, and returns it reduced. It is not stored if the cache knows
   * something newer, or if it lies outside the namespaces or selectors, where no watch would keep it current.
   */
  observe(raw: Raw): T {
    const { metadata } = raw as KubeObject;
    const { namespace, name, uid, resourceVersion } = metadata;
    // The write that removes the last finalizer deletes the object, yet is answered with it.
    if (metadata.deletionTimestamp && metadata.deletionGracePeriodSeconds === 0 && !metadata.finalizers?.length) {
      this.forget(namespace, name, uid);
      return this.#options.reduce(raw);
    }
    const stored = this.get(namespace, name);
    if (stored?.metadata.resourceVersion === resourceVersion && stored.metadata.uid === uid) return stored;
    const item = this.#options.reduce(raw);
    this.#mirrorOf(namespace)?.observe(metadata, this.#selects(raw) ? item : undefined);
    return item;
  }

  /** For when `reduce` would now keep more of an object than it did. `item` must be of the version that is stored. */
  replace(item: T): void {
    const { namespace, name, uid, resourceVersion } = item.metadata;
    const stored = this.get(namespace, name);
    if (stored?.metadata.uid !== uid || stored.metadata.resourceVersion !== resourceVersion) return;
    this.#store.put(item);
    this.#notify(stored, item);
  }

  /** Takes in every object as it is now, whatever the watch has missed. Deletions are left to the watch. */
  async catchUp(): Promise<void> {
    const { resource, fieldSelector, labelSelector, metadataOnly } = this.#options;
    const scopes = [...this.#mirrors.keys()].filter((scope) => !this.#unlisted.has(scope));
    let refusals = 0;
    for (const scope of scopes) {
      const options = { namespace: scope || undefined, fieldSelector, labelSelector, metadataOnly };
      try {
        for await (const { items } of this.#client.pages<Raw>(resource, options)) {
          for (const raw of items) this.#contain('reduce', raw, () => this.observe(raw));
        }
      } catch (error) {
        if (!isForbidden(error) || ++refusals === scopes.length) throw error;
      }
    }
  }

  /** Drops an object that is known to be gone. One that finalizers still hold is not gone: observe it instead. */
  forget(namespace: string | undefined, name: string, uid: string): void {
    this.#mirrorOf(namespace)?.forget(namespace, name, uid);
  }

  #mirrorOf(namespace: string | undefined): Mirror<Raw, T> | undefined {
    return this.#mirrors.get(ALL_NAMESPACES) ?? this.#mirrors.get(namespace ?? '');
  }

  #follow(scope: string): void {
    const { resource, fieldSelector, labelSelector, metadataOnly, streamingList = true } = this.#options;
    const namespace = scope || undefined;
    const reduce = (raw: Raw): T => this.#options.reduce(raw);
    const mirror = new Mirror<Raw, T>({
      store: this.#store,
      namespace,
      reduce: (raw) => this.#contain('reduce', raw, reduce),
      notify: (before, after) => this.#notify(before, after),
    });
    this.#mirrors.set(scope, mirror);
    this.#unlisted.add(scope);
    this.#awaited.set(scope, 0);
    this.#watches.push(
      new ListWatch({
        client: this.#client,
        resource,
        scope: { namespace, fieldSelector, labelSelector, metadataOnly },
        mirror,
        silenceMs: silenceSeconds(this.#options.silenceSeconds) * 1000,
        streamingList,
        onListed: () => {
          this.#unlisted.delete(scope);
          this.#stopAwaiting(scope);
        },
        onWatching: () => {
          this.#forbidden.delete(scope);
          if (this.#failures.delete(scope)) this.#log.info({ kind: resource.kind, namespace }, 'watching again');
        },
        onError: (error) => this.#report(error, scope),
      }),
    );
  }

  #notify(before: T | undefined, after: T | undefined): void {
    for (const handler of this.#changeHandlers) {
      this.#contain('change handler', (after ?? before)!, () => handler(before, after));
    }
  }

  #stopAwaiting(scope: string): void {
    this.#awaited.delete(scope);
    if (this.synced) this.#resolveSynced?.();
  }

  #report(error: Error, scope: string): void {
    if (isForbidden(error)) this.#forbidden.add(scope);
    if (this.#awaited.has(scope) && this.#unlisted.size < this.#mirrors.size) {
      const failures = (this.#awaited.get(scope) ?? 0) + 1;
      this.#awaited.set(scope, failures);
      if (failures >= (isForbidden(error) ? REFUSALS_BEFORE_GOING_ON : FAILURES_BEFORE_GOING_ON))
        this.#stopAwaiting(scope);
    }
    const fields = { kind: this.#options.resource.kind, namespace: scope || undefined };
    const level = this.#failures.get(scope) === error.message ? 'debug' : 'warn';
    this.#failures.set(scope, error.message);
    this.#log[level]({ ...fields, error: error.message }, 'watch failed, retrying');
    for (const handler of this.#errorHandlers) {
      try {
        handler(error, fields.namespace);
      } catch (err) {
        this.#log.error({ ...fields, err }, 'error handler failed');
      }
    }
  }

  /** One object that the caller's code cannot handle must not stop the watch for all the others. */
  #contain<O extends Identified, R>(what: string, object: O, action: (object: O) => R): R | undefined {
    try {
      return action(object);
    } catch (err) {
      const key = keyOf(object.metadata);
      this.#log.error({ kind: this.#options.resource.kind, key, err }, `${what} failed`);
      return undefined;
    }
  }
}

function silenceSeconds(option = DEFAULT_SILENCE_SECONDS): number {
  const override = process.env.KUBE_WATCH_SILENCE_SECONDS;
  const seconds = override ? Number(override) : option;
  if (seconds >= 2 && seconds <= 86_400) return seconds;
  const source = override ? `KUBE_WATCH_SILENCE_SECONDS is "${override}"` : `silenceSeconds is ${option}`;
  throw new Error(`${source}: give a number of seconds from 2 to 86400`);
}
