// Lengths of time, as people read them.
const UNITS = [
  [86_400, 'd'],
  [3600, 'h'],
  [60, 'm'],
] as const;

/** `3d`, or `90s`. */
export function timeSpan(seconds: number): string {
  const [size, unit] = UNITS.find(([each]) => seconds >= 2 * each) ?? [1, 's'];
  return `${Math.round(seconds / size)}${unit}`;
}

/** In the largest unit that needs no rounding. */
export function exactTimeSpan(seconds: number): string {
  const [size, unit] = UNITS.find(([each]) => seconds % each === 0) ?? [1, 's'];
  return `${seconds / size}${unit}`;
}

/** `in 3d`, or `2h ago`. */
export function relativeTime(seconds: number, now: number): string {
  const span = timeSpan(Math.abs(seconds - now));
  return seconds >= now ? `in ${span}` : `${span} ago`;
}
