import { own, same } from '../common/equality.ts';

type Fields = Record<string, unknown>;

/**
 * The JSON merge patch (RFC 7386) that turns `before` into `after`, or undefined if they are equal.
 * A key whose value is undefined or null counts as absent, since a merge patch cannot set null.
 */
export function mergePatchBetween(before: object | undefined, after: object | undefined): Fields | undefined {
  const from = (before ?? {}) as Fields;
  const to = (after ?? {}) as Fields;
  const changes: [string, unknown][] = [];
  for (const key of Object.keys(from)) {
    if (from[key] != null && own(to, key) == null) changes.push([key, null]);
  }
  for (const key of Object.keys(to)) {
    const old = own(from, key);
    const value = to[key];
    if (value == null) continue;
    if (isFields(old) && isFields(value)) {
      const patch = mergePatchBetween(old, value);
      if (patch) changes.push([key, patch]);
    } else if (!same(old, value)) {
      changes.push([key, value]);
    }
  }
  return changes.length > 0 ? Object.fromEntries(changes) : undefined;
}

function isFields(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
