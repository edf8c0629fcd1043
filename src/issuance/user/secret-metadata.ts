// The owner, labels and annotations of a user's Secret.
import { USER } from '../../api/kinds.ts';
import { Annotation, Label, MANAGED_BY } from '../../api/names.ts';
import type { Metadata } from '../../api/objects.ts';
import type { NatsUser } from '../../api/user.ts';
import { type Problem, problemAt } from '../../jwt/problem.ts';
import { type MetadataToWrite, ownerReference } from '../plan.ts';
import { secretNameOf } from '../views/user-secret.ts';

type Template = NonNullable<NatsUser['spec']['secretTemplate']>;

function templatedBefore(metadata: Metadata | undefined, field: keyof Template): string[] {
  const entries = metadata?.annotations?.[Annotation.templated]?.split(' ') ?? [];
  return entries.filter((entry) => entry.startsWith(`${field}:`)).map((entry) => entry.slice(field.length + 1));
}

/**
 * What other tools have put there stays. A template is passed when the whole spec is being applied, the `rotate`
 * annotation included. Without one, the labels and annotations stay as they are.
 */
export function secretMetadata(user: NatsUser, template: Template | undefined, existing?: Metadata): MetadataToWrite {
  const owners = existing?.ownerReferences ?? [];
  const others = owners.filter(({ kind }) => kind !== USER.kind);
  const ownerReferences = owners.some(({ uid }) => uid === user.metadata.uid)
    ? owners
    : [
        ...others,
        {
          ...ownerReference(USER, user.metadata),
          controller: others.some((owner) => owner.controller) ? undefined : true,
        },
      ];
  const base = {
    ...(existing ?? { ...secretNameOf(user), labels: { [Label.managedBy]: MANAGED_BY } }),
    ownerReferences,
  };
  if (!template) return base;

  const fields = ['labels', 'annotations'] as const;
  const listed = fields.flatMap((field) => Object.keys(template[field] ?? {}).map((key) => `${field}:${key}`));
  const merged = (field: keyof Template, extra: Record<string, string>): Record<string, string> | undefined => {
    const stale = [...templatedBefore(existing, field), Annotation.templated];
    const kept = Object.entries((base as MetadataToWrite)[field] ?? {}).filter(([key]) => !stale.includes(key));
    const result = { ...Object.fromEntries(kept), ...template[field], ...extra };
    return Object.keys(result).length > 0 ? result : undefined;
  };
  const note: Record<string, string> = listed.length > 0 ? { [Annotation.templated]: listed.sort().join(' ') } : {};
  const rotate = user.metadata.annotations?.[Annotation.rotate] ?? user.status.lastHandledRotate;
  if (rotate !== undefined) note[Annotation.rotated] = rotate;
  return { ...base, labels: merged('labels', {}), annotations: merged('annotations', note) };
}

const METADATA_KEY = /^([a-z0-9]([-a-z0-9.]{0,251}[a-z0-9])?\/)?[A-Za-z0-9]([-\w.]{0,61}[A-Za-z0-9])?$/;
const LABEL_VALUE = /^([A-Za-z0-9]([-\w.]{0,61}[A-Za-z0-9])?)?$/;

export function templateProblems({ labels = {}, annotations = {} }: Template = {}): Problem[] {
  const check = (field: string, entries: Record<string, string>, valuePattern?: RegExp): Problem[] =>
    Object.entries(entries).flatMap(([key, value]) => {
      const path = ['secretTemplate', field, key];
      const rule = 'at most 63 letters, digits, "-", "_" and ".", with a letter or digit at each end';
      return [
        ...problemAt(path, !METADATA_KEY.test(key) && `is not a valid key; after an optional domain/, use ${rule}`),
        ...problemAt(
          path,
          (key === Annotation.templated || key === Annotation.rotated) && "is the operator's own; use another key",
        ),
        ...problemAt(path, valuePattern && !valuePattern.test(value) && `is not a valid label value; use ${rule}`),
      ];
    });
  return [...check('labels', labels, LABEL_VALUE), ...check('annotations', annotations)];
}
