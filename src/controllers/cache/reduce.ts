// Cutting objects down, as they arrive, to what decisions use.
import { USER } from '../../api/kinds.ts';
import { type Metadata, type Secret, jsonBytes, requestsIn } from '../../api/objects.ts';
import type { AnyObject } from '../../api/status.ts';
import type { NatsUser } from '../../api/user.ts';
import type * as kube from '../../kube/resources.ts';

export type RawObject = kube.KubeObject & { spec?: unknown; status?: unknown };

/** etcd stores 1.5 MiB, and status repeats up to 256 KiB of annotations. */
const LARGEST_CONTENT = 512 * 1024;

/** For objects that we replace whole, so that nothing of anybody else's is lost. */
export function wholeMetadata(metadata: kube.ObjectMeta): Metadata {
  const { name, namespace = '', uid, resourceVersion, deletionTimestamp } = metadata;
  const { labels, annotations, finalizers, ownerReferences } = metadata;
  return { name, namespace, uid, resourceVersion, deletionTimestamp, labels, annotations, finalizers, ownerReferences };
}

function reduceObject<T extends AnyObject>({ metadata, spec, status }: RawObject): T {
  const { name, namespace = '', uid, resourceVersion, generation, creationTimestamp, deletionTimestamp } = metadata;
  const { finalizers, ownerReferences, labels, annotations } = metadata;
  return {
    ...(jsonBytes([spec, finalizers, ownerReferences, labels, annotations]) > LARGEST_CONTENT && { oversized: true }),
    metadata: {
      name,
      namespace,
      uid,
      resourceVersion,
      generation,
      creationTimestamp,
      deletionTimestamp,
      finalizers,
      ownerReferences,
      annotations: requestsIn(metadata),
    },
    spec: spec ?? {},
    status: status ?? {},
  } as T;
}

/** All that the object's own decision reads. */
export function wholeObject<T extends AnyObject>(kind: kube.Resource, raw: RawObject): T {
  const object = reduceObject<T>(raw);
  const { status } = object as AnyObject as NatsUser;
  // The record says all that the JWT does.
  if (kind === USER && status.credential && status.jwt) status.jwt = '';
  return object;
}

/** Whether this status has the placeholder that `wholeObject` puts for a user's JWT. */
export function lacksJwt(status: object): boolean {
  return 'jwt' in status && status.jwt === '';
}

export function reduceSecret({ metadata, type = 'Opaque', data = {}, immutable }: kube.Secret): Secret {
  return { metadata: wholeMetadata(metadata), type, data, immutable };
}
