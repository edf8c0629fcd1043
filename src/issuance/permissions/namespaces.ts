import type { LabelSelector } from '../../api/fields.ts';
import type { World } from '../world.ts';

/** While labels cannot be read, nothing is granted and nothing withdrawn. */
export type Access = 'allowed' | 'denied' | 'unknown';

function selects({ matchLabels = {}, matchExpressions = [] }: LabelSelector, labels: Record<string, string>): boolean {
  const valueOf = (key: string): string | undefined => (Object.hasOwn(labels, key) ? labels[key] : undefined);
  return (
    Object.entries(matchLabels).every(([key, value]) => valueOf(key) === value) &&
    matchExpressions.every(({ key, operator, values = [] }) => {
      const value = valueOf(key);
      const found = value !== undefined && (!operator.endsWith('In') || values.includes(value));
      return found === (operator === 'In' || operator === 'Exists');
    })
  );
}

export function namespaceAccess(world: World, namespace: string, list?: string[], selector?: LabelSelector): Access {
  if (list?.includes(namespace)) return 'allowed';
  if (!selector) return 'denied';
  const labels = world.namespaceLabels(namespace);
  if (!labels) return 'unknown';
  return selects(selector, labels) ? 'allowed' : 'denied';
}

export function widest(a: Access, b: Access): Access {
  return a === 'allowed' || b === 'denied' ? a : b;
}

export const LABELS_UNKNOWN =
  "The namespace's labels cannot be read; let the operator list and watch namespaces, or list the namespace by name";
