import { isIP } from 'node:net';
import { CONNECTION_TYPES, type Permissions, type UserPermissionLimits } from './claims.ts';
import { type Problem, problemAt, problemsInList, quote } from './problem.ts';
import { splitQueue, subjectFault, subjectProblem } from './subjects.ts';
import { parsePlaceholders, placeholderProblem, withoutPlaceholders } from './templates.ts';
import { MAX_CLAIM_NUMBER, isWithin, validateCounts } from './validate-values.ts';

export interface PermissionOptions {
  /** True for a scope's template, the only place where the server fills in placeholders. */
  templates?: boolean;
}

export function validatePermissionLimits(limits: UserPermissionLimits, options: PermissionOptions = {}): Problem[] {
  return [
    ...validatePermissions(limits, options),
    ...validateCounts(limits, ['subs', 'data', 'payload']),
    ...problemsInList(['src'], limits.src, networkProblem),
    ...(limits.times ?? []).flatMap(({ start, end }, index) => [
      ...problemAt(['times', index, 'start'], timeProblem(start)),
      ...problemAt(['times', index, 'end'], timeProblem(end) ?? emptyWindowProblem(start, end)),
    ]),
    ...problemAt(
      ['times_location'],
      limits.times_location &&
        !isTimeZone(limits.times_location) &&
        `${quote(limits.times_location)} is not a known time zone; give an IANA name such as "Europe/Berlin", with its capitals`,
    ),
    ...problemsInList(
      ['allowed_connection_types'],
      limits.allowed_connection_types,
      (type) =>
        !CONNECTION_TYPES.some((known) => known === type.toUpperCase()) &&
        `${quote(type)} is not a connection type; use one of ${CONNECTION_TYPES.join(', ')}`,
    ),
  ];
}

export function validatePermissions(permissions: Permissions, options: PermissionOptions = {}): Problem[] {
  const problems: Problem[] = [];
  for (const direction of ['pub', 'sub'] as const) {
    for (const list of ['allow', 'deny'] as const) {
      const entries = permissions[direction]?.[list] ?? [];
      const templated = options.templates === true && entries.some((entry) => parsePlaceholders(entry).length > 0);
      problems.push(
        ...problemsInList(
          [direction, list],
          entries,
          (entry) =>
            (options.templates ? placeholderProblem(entry) : strayPlaceholderProblem(entry)) ??
            entryProblem(entry, direction, templated),
        ),
      );
    }
  }
  for (const field of ['max', 'ttl'] as const) {
    const fits = isWithin(permissions.resp?.[field] ?? 0, -MAX_CLAIM_NUMBER, MAX_CLAIM_NUMBER);
    problems.push(...problemAt(['resp', field], !fits && 'give a whole number that fits 64 bits, or -1 for unlimited'));
  }
  return problems;
}

function strayPlaceholderProblem(entry: string): string | undefined {
  const placeholder = parsePlaceholders(entry).find(({ kind }) => kind !== 'unknown');
  return placeholder && `${quote(placeholder.text)} is filled in only in a scope; use a scope, or write the value out`;
}

function entryProblem(entry: string, direction: 'pub' | 'sub', templated: boolean): string | undefined {
  if (entry === '') return subjectProblem(entry);
  const { subject, queue } = splitQueue(templated ? withoutPlaceholders(entry) : entry);
  if (queue !== undefined && (subject === '' || queue === '' || queue.includes(' '))) {
    return `${quote(entry)} has a stray space; write "subject", or "subject queue" with one space`;
  }
  const fault = subjectFault(subject);
  if (fault) return `${quote(entry)} ${fault}`;
  if (queue === undefined) return undefined;
  if (direction === 'pub') {
    return `${quote(entry)} names a queue group, which only subscriptions have; remove the space and what follows it`;
  }
  if (templated) {
    return `${quote(entry)} names a queue group, which the server cannot use in a list with placeholders; remove the queue group or the placeholders`;
  }
  const queueFault = subjectFault(queue);
  return queueFault && `the queue group of ${quote(entry)} ${queueFault}`;
}

function networkProblem(network: string): string | undefined {
  const [, address = network, prefix] = /^(.*)\/(\d{1,3})$/.exec(network) ?? [];
  const version = address.includes('%') ? 0 : isIP(address);
  const bits = version === 4 ? 32 : 128;
  if (version && prefix === undefined) return `${quote(network)} lacks a prefix length; write "${address}/${bits}"`;
  if (version && Number(prefix) <= bits) return undefined;
  return `${quote(network)} is not a network; give one in CIDR form, such as "10.0.0.0/8"`;
}

function timeProblem(time = ''): string | undefined {
  if (/^([01]?\d|2[0-3]):[0-5]\d:[0-5]\d$/.test(time)) return undefined;
  return `${quote(time)} is not a time of day; write HH:MM:SS, from "00:00:00" to "23:59:59"`;
}

function emptyWindowProblem(start = '', end: string): string | undefined {
  if (start.padStart(8, '0') !== end.padStart(8, '0')) return undefined;
  return 'a window that ends when it starts is never open; change the end, or remove all windows to allow any time';
}

// Intl is laxer than the server: it ignores case, and knows offsets and abbreviations such as PST.
const ZONE_SPELLING =
  /^(?:(?:[A-Z][a-z]+|US)(?:\/[A-Z][\w+-]*)+|[A-Z][a-z][\w-]+|[CEMW]ET|[EHM]ST|GMT(?:[+-]?0)?|UTC|UCT|PRC|RO[CK]|GB(?:-Eire)?|NZ(?:-CHAT)?|W-SU|[ECMP]ST\d[ECMP]DT)$/;

function isTimeZone(name: string): boolean {
  if (name === 'Local') return true;
  if (!ZONE_SPELLING.test(name)) return false;
  try {
    const canonical = new Intl.DateTimeFormat('en', { timeZone: name }).resolvedOptions().timeZone;
    if (canonical.toLowerCase() === name.toLowerCase()) return canonical === name;
    return name.length > 3 || name === name.toUpperCase();
  } catch {
    return false;
  }
}
