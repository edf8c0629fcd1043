// What a restore does with each thing in a backup.
import type { ConfigMap, ObjectName, Secret } from '../../api/objects.ts';
import { type Owned, isMarked } from './ownership.ts';
import type { SavedObject } from './snapshot.ts';

/** `complete`: it exists, and lacks what the backup adds. `keep`: it differs, and stays as it is. */
export type Action = 'create' | 'complete' | 'unchanged' | 'keep' | 'hold' | 'conflict';

export interface Step<T = unknown> extends ObjectName {
  kind: string;
  action: Action;
  details: string[];
  /** For `hold`: whether it is known to have lost its access. */
  certain?: boolean;
  wanted: T;
  existing: T | undefined;
}

/** `wanted` has the labels to add, and `saved` all that the backup knows. */
export interface NamespaceStep extends Step<Record<string, string>> {
  saved: Owned;
  likelyManager: string | undefined;
  /** Of the existing namespace. They stay as they are. */
  annotations: Owned['annotations'];
}

export interface RestorePlan {
  namespaces: NamespaceStep[];
  secrets: Step<Secret>[];
  tombstones: Step<ConfigMap>[];
  objects: Step<SavedObject>[];
}

export const writes = ({ action }: Step): boolean => action === 'create' || action === 'complete';
export const isRestoring = (object: { metadata: Owned } | undefined): boolean => isMarked(object?.metadata);
