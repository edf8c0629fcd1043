// What a restore does with each thing in a backup.
import { GROUP } from '../../api/names.ts';
import type { ConfigMap, ObjectName, Secret } from '../../api/objects.ts';
import type { SavedObject } from './snapshot.ts';

/** On an object that a restore has made and still keeps suspended. */
export const RESTORING = `${GROUP}/restoring`;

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

export interface RestorePlan {
  namespaces: Step<Record<string, string>>[];
  secrets: Step<Secret>[];
  tombstones: Step<ConfigMap>[];
  objects: Step<SavedObject>[];
}

export const writes = ({ action }: Step): boolean => action === 'create' || action === 'complete';
export const isRestoring = (object: SavedObject | undefined): boolean =>
  object?.metadata.annotations?.[RESTORING] !== undefined;
