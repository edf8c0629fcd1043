// Cutting objects down, as they arrive, to what decisions use.
import { type Metadata, type Secret, requestsIn } from '../api/objects.ts';
import type { AnyObject } from '../api/status.ts';
import type { NatsUser } from '../api/user.ts';
import * as kube from '../kube/resources.ts';

export type RawObject = kube.KubeObject & { spec?: unknown; status?: unknown };

/** For objects that we replace whole, so that nothing of anybody else's is lost. */
export function wholeMetadata(metadata: kube.ObjectMeta): Metadata {
  const { name, namespace = '', uid, resourceVersion, deletionTimestamp } = metadata;
  const { labels, annotations, finalizers, ownerReferences } = metadata;
  return { name, namespace, uid, resourceVersion, deletionTimestamp, labels, annotations, finalizers, ownerReferences };
}

export function reduceObject<T extends AnyObject>({ metadata, spec, status }: RawObject): T {
  const { name, namespace = '', uid, resourceVersion, generation, creationTimestamp, deletionTimestamp } = metadata;
  const { finalizers, ownerReferences } = metadata;
  return {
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

export function reduceUser(raw: RawObject): NatsUser {
  const user = reduceObject<NatsUser>(raw);
  // The record says all that the JWT does. A status patch leaves out what has not changed, so it is never sent back.
  if (user.status.credential && user.status.jwt) user.status.jwt = '';
  return user;
}

export function reduceSecret({ metadata, type = 'Opaque', data = {}, immutable }: kube.Secret): Secret {
  return { metadata: wholeMetadata(metadata), type, data, immutable };
}
