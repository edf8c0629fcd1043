// Carries out a plan. Every write names the version that the decision saw, so a stale cache or a deposed leader
// draws a conflict instead of doing harm.
import { ACCOUNT, type Kind } from '../api/kinds.ts';
import { ConfigMapRole, FINALIZER, Label } from '../api/names.ts';
import type { Metadata, ObjectName } from '../api/objects.ts';
import type { AnyObject, CommonStatus } from '../api/status.ts';
import { keyOf } from '../common/object-key.ts';
import type { ConfigMapToWrite, Effect, SecretToWrite } from '../issuance/plan.ts';
import { Verdict } from '../issuance/verdict.ts';
import type { WriteTarget } from '../issuance/world.ts';
import { redact } from '../jwt/redact.ts';
import { isConflict, isNamespaceTerminating, isNotFound } from '../kube/errors.ts';
import { mergePatchBetween } from '../kube/merge-patch.ts';
import * as kube from '../kube/resources.ts';
import { type RawObject, wholeObject } from './cache/reduce.ts';
import { hasEnded } from './cache/refusing-namespaces.ts';
import type { Context } from './context.ts';

/** An effect that could not be carried out. */
export class WriteFailed extends Error {
  readonly target: WriteTarget;
  override readonly cause: Error;

  constructor(target: WriteTarget, cause: Error) {
    super(cause.message);
    this.target = target;
    this.cause = cause;
  }
}

/** The decision saw another version of this Secret, or took it for absent. */
export class StaleSecret extends WriteFailed {
  readonly secret: ObjectName;

  constructor(secret: ObjectName, cause: Error) {
    super('secret', cause);
    this.secret = secret;
  }
}

const TARGETS: Partial<Record<Effect['action'], WriteTarget>> = {
  writeSecret: 'secret',
  deleteSecret: 'secret',
  writeConfigMap: 'configMap',
  deleteConfigMap: 'configMap',
  writeStatus: 'status',
};

/** Wraps the request that stores an effect, so that the audit trail learns how it ended. */
type Audited = <T>(write: () => Promise<T>) => Promise<T>;

/** For plans that only revoke and write ConfigMaps. */
export async function runWithoutObject(context: Context, effects: Effect[]): Promise<void> {
  const none = { metadata: { namespace: '', name: '', uid: '', resourceVersion: '' }, spec: {}, status: {} };
  await new Execution(context, ACCOUNT, none, (take) => take()).run(effects).catch((error: unknown) => {
    throw causeOf(error);
  });
}

/** The error to log and retry on. */
export function causeOf(thrown: unknown): unknown {
  if (thrown instanceof Verdict) return new Error(thrown.message);
  return thrown instanceof WriteFailed ? thrown.cause : thrown;
}

export class Execution {
  /** The object as our last write left it. */
  object: AnyObject;

  wroteSecret = false;
  readonly #context: Context;
  readonly #kind: Kind;
  readonly #observe: (take: () => void) => void;

  /** `observe` wraps taking our own writes into the caches. */
  constructor(context: Context, kind: Kind, object: AnyObject, observe: (take: () => void) => void) {
    this.#context = context;
    this.#kind = kind;
    this.object = object;
    this.#observe = observe;
  }

  async run(effects: Effect[]): Promise<void> {
    const { reservations, audit } = this.#context;
    const object = (): AnyObject | undefined => (this.object.metadata.uid ? this.object : undefined);
    const audited = audit.follow(this.#kind, object(), effects);
    const reserved = effects.flatMap((effect) => (effect.action === 'reserveKey' ? [effect.publicKey] : []));
    for (const key of reserved) reservations.set(key, this.object.metadata.uid);
    try {
      for (const effect of effects) {
        await this.#apply(effect, (write) => audited(effect, object(), write)).catch((error: unknown) => {
          const described = error instanceof WriteFailed || !(error instanceof Error);
          throw described ? error : new WriteFailed(TARGETS[effect.action] ?? 'object', error);
        });
      }
    } finally {
      for (const key of reserved) reservations.delete(key);
    }
  }

  async #apply(effect: Effect, audited: Audited): Promise<void> {
    const { client, caches, events, inbox } = this.#context;
    const { metadata } = this.object;
    switch (effect.action) {
      case 'reserveKey':
        return;
      case 'addFinalizer':
        if (metadata.finalizers?.includes(FINALIZER)) return;
        return this.#setFinalizers([...(metadata.finalizers ?? []), FINALIZER]);
      case 'removeFinalizer':
        return this.#setFinalizers(metadata.finalizers?.filter((name) => name !== FINALIZER));
      case 'writeStatus':
        return audited(() => this.#writeStatus(effect.status));
      case 'writeSecret':
        return this.#writeSecret(effect.secret, audited);
      case 'deleteSecret': {
        const left = await this.#delete<kube.Secret>(kube.SECRET, effect.metadata).catch((error: unknown) => {
          throw isConflict(error) ? new StaleSecret(effect.metadata, error as Error) : error;
        });
        return this.#observe(() => (left ? caches.observeSecret(left) : caches.forgetSecret(effect.metadata)));
      }
      case 'writeConfigMap':
        return this.#writeConfigMap(effect.configMap, audited);
      case 'deleteConfigMap': {
        const { namespace, name, uid } = effect.metadata;
        const left = await this.#delete(kube.CONFIG_MAP, effect.metadata);
        return left ? undefined : caches.configMaps.forget(namespace, name, uid);
      }
      case 'createObject': {
        const object = { metadata: effect.metadata, spec: effect.spec };
        return void caches.objectsOf(effect.kind).observe(await client.create<RawObject>(effect.kind, object));
      }
      case 'updateObject': {
        const { namespace, name, resourceVersion } = effect.object.metadata;
        const patch = { metadata: { resourceVersion }, spec: mergePatchBetween(effect.object.spec, effect.spec) };
        return void caches.objectsOf(effect.kind).observe(await client.mergePatch(effect.kind, namespace, name, patch));
      }
      case 'deleteObject':
        return void (await this.#delete(effect.kind, effect.metadata));
      case 'revoke':
        return inbox.submit(effect.account, effect.revocation, keyOf(metadata));
      case 'event':
        return events.record(this.#kind, this.object, effect.type, effect.reason, effect.message);
    }
  }

  async #writeStatus(status: CommonStatus): Promise<void> {
    // Messages quote users' text, and people paste secrets into the wrong field.
    const conditions = status.conditions?.map((condition) => ({ ...condition, message: redact(condition.message) }));
    const reply = await this.#context.statusWriter.write(this.#kind, this.object, { ...status, conditions });
    if (reply) this.#takeReply(reply);
  }

  async #setFinalizers(finalizers: string[] | undefined): Promise<void> {
    const { namespace, name, resourceVersion } = this.object.metadata;
    const patch = { metadata: { finalizers, resourceVersion } };
    this.#takeReply(await this.#context.client.mergePatch(this.#kind, namespace, name, patch));
  }

  #takeReply(reply: RawObject): void {
    this.#observe(() => (this.object = this.#context.caches.objectsOf(this.#kind).observe(reply)));
    if (this.object.abridged) this.object = wholeObject(this.#kind, reply);
  }

  #write<T>(resource: kube.Resource, object: SecretToWrite | ConfigMapToWrite): Promise<T> {
    const { client } = this.#context;
    return object.metadata.resourceVersion ? client.update<T>(resource, object) : client.create<T>(resource, object);
  }

  #delete<T>(resource: kube.Resource, { namespace, name, uid, resourceVersion }: Metadata): Promise<T | undefined> {
    return this.#context.client.delete<T>(resource, namespace, name, { uid, resourceVersion });
  }

  async #writeSecret(secret: SecretToWrite, audited: Audited): Promise<void> {
    try {
      const reply = await audited(() => this.#write<kube.Secret>(kube.SECRET, secret));
      this.wroteSecret = true;
      this.#observe(() => this.#context.caches.observeSecret(reply));
    } catch (error) {
      this.#context.failedWrites.note(this.object.metadata.uid);
      throw isConflict(error) || isNotFound(error) ? new StaleSecret(secret.metadata, error as Error) : error;
    }
  }

  async #writeConfigMap(configMap: ConfigMapToWrite, audited: Audited): Promise<void> {
    const { client, caches } = this.#context;
    const { namespace, name, labels } = configMap.metadata;
    try {
      caches.configMaps.observe(await audited(() => this.#write(kube.CONFIG_MAP, configMap)));
    } catch (error) {
      // The operator's own namespace is going, so there is nowhere left to keep a tombstone or an account's record.
      const namespaceEnded =
        isNamespaceTerminating(error) || (isNotFound(error) && (await hasEnded(client, namespace)));
      if (namespaceEnded && labels?.[Label.role] !== ConfigMapRole.leafBundle) return;
      const found = isConflict(error) ? await client.get<kube.ConfigMap>(kube.CONFIG_MAP, namespace, name) : undefined;
      if (found && !found.metadata.labels?.[Label.role]) {
        throw new Verdict('SecretNotOurs', `ConfigMap ${namespace}/${name} belongs to something else; delete it`);
      }
      if (found) caches.configMaps.observe(found);
      throw error;
    }
  }
}
