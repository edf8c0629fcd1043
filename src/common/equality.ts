type Fields = Record<string, unknown>;

/** Keys are users' text, and may be `constructor` or `__proto__`. */
export function own(fields: Fields, key: string): unknown {
  return Object.hasOwn(fields, key) ? fields[key] : undefined;
}

/** Equality of JSON values. A member that is undefined or null counts as absent, as it does for the API server. */
export function same(a: unknown, b: unknown): boolean {
  if ((a ?? null) === (b ?? null)) return true;
  if (typeof a !== 'object' || typeof b !== 'object' || !a || !b) return false;
  if (Array.isArray(a) || Array.isArray(b)) {
    return (
      Array.isArray(a) && Array.isArray(b) && a.length === b.length && a.every((item, index) => same(item, b[index]))
    );
  }
  const [left, right] = [a, b] as [Fields, Fields];
  for (const key of Object.keys(left)) if (!same(left[key], own(right, key))) return false;
  return Object.keys(right).every((key) => right[key] == null || Object.hasOwn(left, key));
}
