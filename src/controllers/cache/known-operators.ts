// The operators that this process knows to be real, deleted ones included. A tenant can make a Secret or a ConfigMap
// that looks like an operator's, but no NatsOperator and no status.
import type { ObjectName, Secret } from '../../api/objects.ts';
import { keyOf } from '../../common/object-key.ts';
import type { Change } from './change.ts';

export class KnownOperators {
  readonly #names = new Map<string, ObjectName>();
  readonly #namespaces = new Set<string>();
  readonly #deletedSecrets = new Map<string, Secret>();

  note({ namespace, name }: ObjectName): void {
    this.#names.set(keyOf({ namespace, name }), { namespace, name });
    this.#namespaces.add(namespace);
  }

  noteSecret({ object, after }: Change<Secret>): void {
    const key = keyOf(object.metadata);
    if (after) this.#deletedSecrets.delete(key);
    else if (this.#names.has(key)) this.#deletedSecrets.set(key, object);
  }

  /** For when nothing is left to sign or deliver for a deleted operator. */
  forgetSecret(name: ObjectName): void {
    this.#deletedSecrets.delete(keyOf(name));
  }

  list(): ObjectName[] {
    return [...this.#names.values()];
  }

  has(name: ObjectName): boolean {
    return this.#names.has(keyOf(name));
  }

  hasNamespace(namespace: string | undefined): boolean {
    return this.#namespaces.has(namespace ?? '');
  }

  deletedSecret(name: ObjectName): Secret | undefined {
    return this.#deletedSecrets.get(keyOf(name));
  }
}
