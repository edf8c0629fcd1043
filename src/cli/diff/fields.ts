// Claims as a flat list of fields, and the difference between two such lists.
import { formatTime } from '../../api/units.ts';
import { isObject } from '../../common/json.ts';
import { compact } from '../../issuance/compare.ts';
import type { Lifetime } from '../../issuance/permissions/lifetime.ts';
import { formatPath } from '../../jwt/problem.ts';
import { canonicalJson } from '../../jwt/token.ts';
import { exactTimeSpan } from '../time-spans.ts';
import type { FieldChange } from './report.ts';

/** Values by the path of their field. */
export type Fields = Map<string, string>;

export function fieldsOf(claims: object | undefined): Fields {
  const flatten = (value: unknown, path: string[]): [string, string][] => {
    if (isObject(value)) return Object.entries(value).flatMap(([key, member]) => flatten(member, [...path, key]));
    const items = [value].flat().map((item) => (typeof item === 'string' ? item : canonicalJson(item)));
    return [[formatPath(path), items.join(', ')]];
  };
  return new Map(flatten(compact(claims ?? {}), []));
}

export function compareFields(before: Fields, after: Fields): FieldChange[] {
  return [...new Set([...before.keys(), ...after.keys()])]
    .sort()
    .map((field) => ({ field, before: before.get(field), after: after.get(field) }))
    .filter((change) => change.before !== change.after);
}

/** In the spec's own words. A JWT's `exp` would differ with every second. */
export function lifetimeFields({ ttl, notBefore, expiresAt }: Lifetime = {}): object {
  return {
    ttl: ttl && exactTimeSpan(ttl),
    notBefore: notBefore && formatTime(notBefore),
    expiresAt: expiresAt && formatTime(expiresAt),
  };
}
