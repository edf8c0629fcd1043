import { own, same } from '../common/equality.ts';
import { type JsonObject, isObject } from '../common/json.ts';

/**
 * The JSON merge patch (RFC 7386) that turns `before` into `after`, or undefined if they are equal.
 * A key whose value is undefined or null counts as absent, since a merge patch cannot set null.
 */
export function mergePatchBetween(before: object | undefined, after: object | undefined): JsonObject | undefined {
  const from = (before ?? {}) as JsonObject;
  const to = (after ?? {}) as JsonObject;
  const changes: [string, unknown][] = [];
  for (const key of Object.keys(from)) {
    if (from[key] != null && own(to, key) == null) changes.push([key, null]);
  }
  for (const key of Object.keys(to)) {
    const old = own(from, key);
    const value = to[key];
    if (value == null) continue;
    if (isObject(old) && isObject(value)) {
      const patch = mergePatchBetween(old, value);
      if (patch) changes.push([key, patch]);
    } else if (!same(old, value)) {
      changes.push([key, value]);
    }
  }
  return changes.length > 0 ? Object.fromEntries(changes) : undefined;
}
