// Kubernetes objects as tests see them: loosely typed, and independent of the operator's schemas.
import { loadAll } from 'js-yaml';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';

export const natsApiVersion = 'nats.deinstapel.de/v1alpha1';

export interface KubeObject {
  apiVersion: string;
  kind: string;
  metadata: { name: string; namespace?: string; [field: string]: any };
  spec?: any;
  status?: any;
  [field: string]: any;
}

export interface Condition {
  type: string;
  status: string;
  reason: string;
  message: string;
  observedGeneration?: number;
  lastTransitionTime: string;
}

/** `apiVersion` may be left out for our kinds and for those of the core group. */
export interface Kind {
  kind: string;
  apiVersion?: string;
}

export interface Name extends Kind {
  name: string;
  namespace?: string;
}

/** An object, or just enough to find it. */
export type Ref = KubeObject | Name;

export function nameOf(ref: Ref): Name {
  const { name, namespace } = 'metadata' in ref ? ref.metadata : ref;
  return { apiVersion: ref.apiVersion, kind: ref.kind, name, namespace };
}

export function label(ref: Ref): string {
  const { kind, name, namespace } = nameOf(ref);
  return `${kind} ${namespace ? `${namespace}/` : ''}${name}`;
}

export function conditionsOf(object: KubeObject): Condition[] {
  return object.status?.conditions ?? [];
}

/** One line with the generations and every condition, for failure messages. */
export function summarize(object: KubeObject): string {
  const { generation, deletionTimestamp } = object.metadata;
  const state = `generation ${generation}, observed ${object.status?.observedGeneration}${deletionTimestamp ? ', deleting' : ''}`;
  const conditions = conditionsOf(object).map((each) => `${each.type}=${each.status} ${each.reason}: ${each.message}`);
  return `${label(object)} (${state}) ${conditions.join(' | ') || 'has no conditions'}`;
}

export function parseManifests(yaml: string): KubeObject[] {
  return (loadAll(yaml) as (KubeObject | null)[])
    .filter((document) => document !== null && document.kind !== 'Kustomization')
    .flatMap((document) => (document!.kind === 'List' ? document!.items : [document]));
}

/** The objects in a YAML file, or in the YAML files of a directory. */
export function readManifests(path: string): KubeObject[] {
  if (!statSync(path).isDirectory()) return parseManifests(readFileSync(path, 'utf8'));
  return readdirSync(path)
    .filter((name) => /\.ya?ml$/.test(name) && name !== 'kustomization.yaml')
    .sort()
    .flatMap((name) => readManifests(join(path, name)));
}
