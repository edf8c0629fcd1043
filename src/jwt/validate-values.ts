// Checks of single values that several kinds of claim share.
import { type Revocations, UNLIMITED } from './claims.ts';
import type { KeyKind } from './keys.ts';
import { type Problem, problemAt, publicKeyProblem } from './problem.ts';

const MAX_INFO_BYTES = 8192;

/** A URL with a scheme and a host. Refuses what browsers would mend but Go's parser does not. */
export function parseUrl(text: string): URL | undefined {
  const wellFormed = /^[a-z][a-z\d+.-]*:\/\/[^/]/i.test(text) && !/[\s\p{Cc}\\]|%(?![\da-f]{2})/iu.test(text);
  const url = wellFormed && URL.canParse(text) ? new URL(text) : undefined;
  return url?.hostname ? url : undefined;
}

export function isWithin(value: number, least: number, most: number): boolean {
  return Number.isInteger(value) && value >= least && value <= most;
}

/** The greatest number that JavaScript can hold and a 64-bit claim can too. */
export const MAX_CLAIM_NUMBER = 2 ** 63 - 1024;

export function validateCounts<Field extends string>(
  limits: { [F in NoInfer<Field>]?: number },
  fields: readonly Field[],
): Problem[] {
  return fields.flatMap((field) =>
    problemAt(
      [field],
      !isWithin(limits[field] ?? 0, UNLIMITED, MAX_CLAIM_NUMBER) &&
        `${limits[field]} is not a limit; give a whole number from 0 up that fits 64 bits, or -1 for unlimited`,
    ),
  );
}

export function validateInfo({ description, info_url: url }: { description?: string; info_url?: string }): Problem[] {
  return [
    ...problemAt(['description'], lengthProblem(description)),
    ...problemAt(
      ['info_url'],
      lengthProblem(url) ?? (url && !parseUrl(url) && 'this is not a URL; give one such as "https://example.com/docs"'),
    ),
  ];
}

/** The path stops at the map, because a faulty key may be a seed. */
export function validateRevocations(revocations: Revocations | undefined, kind: KeyKind): Problem[] {
  return Object.keys(revocations ?? {}).flatMap((key) =>
    problemAt(['revocations'], key !== '*' && publicKeyProblem(key, kind)),
  );
}

function lengthProblem(text = ''): string | undefined {
  const bytes = Buffer.byteLength(text);
  return bytes > MAX_INFO_BYTES ? `the text has ${bytes} bytes; shorten it to ${MAX_INFO_BYTES}` : undefined;
}
