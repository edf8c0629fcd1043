// Sends a status in the form that costs the API server least. To apply a patch, it has to turn the whole object into
// JSON and back, which an update spares it.
import type { AnyObject, CommonStatus } from '../api/status.ts';
import type { KubeClient } from '../kube/client.ts';
import { isForbidden } from '../kube/errors.ts';
import { mergePatchBetween } from '../kube/merge-patch.ts';
import type { Resource } from '../kube/resources.ts';
import { type RawObject, lacksJwt } from './cache/reduce.ts';

const OPTIONS = { subresource: 'status' };

export class StatusWriter {
  readonly #client: Pick<KubeClient, 'update' | 'mergePatch'>;
  /** A role from an earlier release allows only patches. */
  #mayUpdate = true;

  constructor(client: Pick<KubeClient, 'update' | 'mergePatch'>) {
    this.#client = client;
  }

  /** Resolves to the stored object, or to undefined if it has this status already. */
  async write(kind: Resource, object: AnyObject, status: CommonStatus): Promise<RawObject | undefined> {
    const changes = mergePatchBetween(object.status, status);
    if (!changes) return undefined;
    const { namespace, name, resourceVersion } = object.metadata;
    const patch = (): Promise<RawObject> =>
      this.#client.mergePatch(kind, namespace, name, { metadata: { resourceVersion }, status: changes }, OPTIONS);
    // An update would remove what the cache has left out.
    if (!this.#mayUpdate || object.abridged || lacksJwt(status)) return patch();
    try {
      // The API server takes the spec and the rest of the metadata from the stored object.
      return await this.#client.update(kind, { metadata: { namespace, name, resourceVersion }, status }, OPTIONS);
    } catch (error) {
      if (!isForbidden(error)) throw error;
      const stored = await patch();
      this.#mayUpdate = false;
      return stored;
    }
  }
}
