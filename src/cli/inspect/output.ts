import { type AnyObject, findCondition } from '../../api/status.ts';
import { redact } from '../../jwt/redact.ts';
import { print, printable, warn } from '../terminal.ts';

/** Anybody's text as one line. People paste seeds into the wrong field, so those are taken out too. */
export const shown = (text: string): string => printable(redact(text));

export function printJson(value: unknown): void {
  // What JSON leaves unescaped of a terminal's controls gets JSON's own escapes, so the value stays the same.
  print(
    redact(JSON.stringify(value, null, 2))
      .split('\n')
      .map(printable)
      .join('\n'),
  );
}

export function warnUnseen(unseen: Iterable<string>): void {
  const list = [...unseen];
  if (list.length > 0) warn(`you may not read ${list.join(', ')}, so this is incomplete`);
}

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

export interface Readiness {
  ready: boolean;
  reason: string;
  message: string;
}

export function readinessOf({ metadata, status }: AnyObject): Readiness {
  const condition = findCondition(status, 'Ready');
  if (!condition || status.observedGeneration !== metadata.generation) {
    return { ready: false, reason: 'NotObserved', message: 'The operator has not acted on this version yet' };
  }
  return { ready: condition.status === 'True', reason: condition.reason, message: condition.message };
}
