// Giving restored fields back to the tool that applies the manifests. The API server records whoever creates a field
// as its manager, and an apply neither changes nor removes a field that another manager has.
import { GROUP, Label, MANAGED_BY } from '../../api/names.ts';
import type { Metadata } from '../../api/objects.ts';
import { FIELD_MANAGER } from '../../kube/client.ts';

/** On what a restore has made, until it has handed it over and no longer keeps it suspended. */
export const RESTORING = `${GROUP}/restoring`;
const KUBECTL = 'kubectl';
const LAST_APPLIED = 'kubectl.kubernetes.io/last-applied-configuration';
const HELM_RELEASE = 'meta.helm.sh/release-name';
const ARGO_TRACKING = 'argocd.argoproj.io/tracking-id';
const MARKS = [RESTORING, LAST_APPLIED, HELM_RELEASE, 'meta.helm.sh/release-namespace', ARGO_TRACKING];
/** All of an object's annotations must fit in 256 KiB. */
const MAX_LAST_APPLIED_BYTES = 120 * 1024;

/** The label or annotation that each tool leaves. Those that run Helm come before it. */
const MANAGER_OF_MARK = {
  [ARGO_TRACKING]: 'argocd-controller',
  'helm.toolkit.fluxcd.io/name': 'helm-controller',
  'kustomize.toolkit.fluxcd.io/name': 'kustomize-controller',
  [HELM_RELEASE]: 'helm',
};

interface FieldSet {
  [field: string]: FieldSet;
}

export interface ManagedFields {
  manager: string;
  operation: 'Apply' | 'Update';
  subresource?: string;
  fieldsV1?: FieldSet;
}

export interface Owned extends Pick<Metadata, 'labels' | 'annotations' | 'ownerReferences'> {
  managedFields?: ManagedFields[];
}

/** Who gets an object's fields: each of its former managers its own, or one manager all. */
export type NextManagers = ManagedFields[] | string;

const isOurs = ({ manager }: ManagedFields): boolean => manager === FIELD_MANAGER;

export const isMarked = (metadata: Owned | undefined): boolean => metadata?.annotations?.[RESTORING] !== undefined;

export const withoutStatus = (entries: ManagedFields[] = []): ManagedFields[] =>
  entries.filter(({ subresource }) => !subresource);

/** The annotations that came from a manifest, and those by which a tool knows the object for its own. */
export function appliedAnnotations({ annotations = {}, managedFields = [] }: Owned): Record<string, string> {
  const has = ({ fieldsV1 }: ManagedFields, key: string): boolean =>
    Boolean(fieldsV1?.['f:metadata']?.['f:annotations']?.[`f:${key}`]);
  const appliers = managedFields.filter((entry) => entry.operation === 'Apply' || has(entry, LAST_APPLIED));
  const isApplied = (key: string): boolean => MARKS.includes(key) || appliers.some((entry) => has(entry, key));
  return Object.fromEntries(Object.entries(annotations).filter(([key]) => isApplied(key)));
}

/** Older backups have no annotations of a namespace, where Argo CD's mark is. The objects in it have theirs. */
export function managerBeside(contents: Owned[]): string | undefined {
  return contents.some(({ annotations }) => annotations?.[ARGO_TRACKING]) ? MANAGER_OF_MARK[ARGO_TRACKING] : undefined;
}

/** Nobody, for what the operator made. Older backups have no managed fields, and then the tools' marks decide. */
export function nextManagersOf(saved: Owned, chosen: string | undefined, unmarked = KUBECTL): NextManagers {
  const { labels, annotations, ownerReferences } = saved;
  if (labels?.[Label.managedBy] === MANAGED_BY || ownerReferences?.some(({ kind }) => kind === 'NatsOperator'))
    return [];
  if (chosen) return chosen;
  const entries = withoutStatus(saved.managedFields);
  const applied = entries.find(({ operation }) => operation === 'Apply');
  // An earlier release's restore kept the spec for itself.
  const complete = !entries.some((entry) => isOurs(entry) && entry.fieldsV1?.['f:spec']);
  if (entries.length > 0 && complete && (applied ?? annotations?.[LAST_APPLIED])) return entries;
  if (applied) return applied.manager;
  const marks = { ...labels, ...annotations };
  const [, manager] = Object.entries(MANAGER_OF_MARK).find(([mark]) => mark in marks) ?? [];
  return manager ?? (labels?.[Label.managedBy] === 'Helm' ? 'helm' : unmarked);
}

/** kubectl may apply on the client's side, where it removes only what this annotation lists. So it lists everything. */
export function lastApplied(
  managers: NextManagers,
  manifest: { metadata: Owned; [field: string]: unknown },
): Record<string, string> {
  if (managers !== KUBECTL || manifest.metadata.annotations?.[LAST_APPLIED]) return {};
  const text = JSON.stringify(manifest);
  return Buffer.byteLength(text) > MAX_LAST_APPLIED_BYTES ? {} : { [LAST_APPLIED]: text };
}

/** The same annotation of an object that exists, with the labels and annotations that we add to it. */
export function lastAppliedWith({ annotations }: Owned, added: Owned): Record<string, string> {
  try {
    const manifest = JSON.parse(annotations?.[LAST_APPLIED] ?? '') as { metadata: Owned };
    const { metadata } = manifest;
    const plain = Object.entries(added.annotations ?? {}).filter(([key]) => !MARKS.includes(key));
    metadata.labels = { ...added.labels, ...metadata.labels };
    metadata.annotations = { ...Object.fromEntries(plain), ...metadata.annotations };
    return { [LAST_APPLIED]: JSON.stringify(manifest) };
  } catch {
    // It is absent, or of no use to kubectl either.
    return {};
  }
}

/** The managed fields of an object that we wrote, with the next managers in our place. Undefined if there are none. */
export function handOver(live: Owned, managers: NextManagers): ManagedFields[] | undefined {
  const entries = withoutStatus(live.managedFields);
  const inherited = Array.isArray(managers)
    ? managers
    : entries.filter(isOurs).map((ours) => managedBy(ours, managers));
  if (inherited.length === 0) return undefined;
  const merged = new Map<string, ManagedFields>();
  for (const entry of [...entries.filter((each) => !isOurs(each)), ...inherited]) {
    const key = `${entry.operation} ${entry.manager}`;
    merged.set(key, { ...entry, fieldsV1: union(merged.get(key)?.fieldsV1, entry.fieldsV1) });
  }
  return [...merged.values()];
}

/** The next apply would remove our finalizer and owners if they were its own. */
function managedBy(ours: ManagedFields, manager: string): ManagedFields {
  const metadata = { ...ours.fieldsV1?.['f:metadata'] };
  delete metadata['f:finalizers'];
  delete metadata['f:ownerReferences'];
  return { ...ours, manager, operation: 'Apply', fieldsV1: { ...ours.fieldsV1, 'f:metadata': metadata } };
}

function union(a: FieldSet = {}, b: FieldSet = {}): FieldSet {
  return Object.fromEntries(Object.keys({ ...a, ...b }).map((field) => [field, union(a[field], b[field])]));
}
