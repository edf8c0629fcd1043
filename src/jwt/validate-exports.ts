import type { Export } from './claims.ts';
import { lengthHarm } from './harm.ts';
import { type Problem, problemAt, quote, under } from './problem.ts';
import { matches, overlaps, subjectProblem } from './subjects.ts';
import { MAX_CLAIM_NUMBER, isWithin, validateInfo, validateRevocations } from './validate-values.ts';

const SERVICE_FIELDS = ['response_type', 'response_threshold', 'service_latency', 'allow_trace'] as const;

/** Paths are relative to the list. */
export function validateExports(exports: Export[]): Problem[] {
  return exports.flatMap((entry, index) =>
    under(
      [index],
      [
        ...problemAt(['subject'], subjectProblem(entry.subject) ?? overlapProblem(entry, exports.slice(0, index))),
        ...problemAt(['type'], exportTypeProblem(entry.type)),
        ...(entry.type === 'stream' ? validateStream(entry) : validateService(entry, exports)),
        ...problemAt(['account_token_position'], tokenPositionProblem(entry)),
        ...validateRevocations(entry.revocations, 'account'),
        ...validateInfo(entry),
      ],
    ),
  );
}

export function exportTypeProblem(type: string): string | undefined {
  return type === 'stream' || type === 'service' ? undefined : 'the type must be "stream" or "service"';
}

// The server refuses an export inside another. Of two that merely cross, it picks one at random for an import
// that fits both, and with it that export's access rules.
function overlapProblem({ subject, type }: Export, earlier: Export[]): string | undefined {
  const other = earlier.find((entry) => entry.type === type && overlaps(entry.subject, subject));
  if (!other || subjectProblem(other.subject)) return undefined;
  return `${quote(subject)} overlaps the ${type} export ${quote(other.subject)}; keep one, or narrow them until no subject matches both`;
}

function validateStream(entry: Export): Problem[] {
  return SERVICE_FIELDS.filter((field) => entry[field]).flatMap((field) =>
    problemAt([field], 'this applies only to a service; remove it, or make the export a service'),
  );
}

function validateService(entry: Export, exports: Export[]): Problem[] {
  return [
    ...problemAt(
      ['response_type'],
      !['Singleton', 'Stream', 'Chunked'].includes(entry.response_type ?? 'Singleton') &&
        'the response type must be "Singleton", "Stream" or "Chunked"',
    ),
    ...problemAt(
      ['response_threshold'],
      !isWithin(entry.response_threshold ?? 0, 0, MAX_CLAIM_NUMBER) &&
        'the threshold is negative or out of range; give the time that a reply may take',
    ),
    ...under(['service_latency'], validateLatency(entry, exports)),
  ];
}

function validateLatency({ service_latency: latency, response_type: responses }: Export, exports: Export[]): Problem[] {
  if (!latency) return [];
  const { sampling, results } = latency;
  return [
    ...problemAt(
      [],
      (responses === 'Stream' || responses === 'Chunked') &&
        'the server tracks latency only for single replies; remove the tracking, or use the response type "Singleton"',
    ),
    ...problemAt(
      ['sampling'],
      sampling !== 'headers' &&
        !isWithin(sampling, 0, 100) &&
        'sampling must be a percentage from 1 to 100, or "headers"',
    ),
    ...problemAt(
      ['results'],
      subjectProblem(results, { wildcards: false }) ??
        lengthHarm(results) ??
        (exports.some(({ type, subject }) => type === 'service' && matches(subject, results)) &&
          `${quote(results)} is itself exported as a service; send the results to a subject outside the exported services`),
    ),
  ];
}

function tokenPositionProblem({ subject, account_token_position: position }: Export): string | undefined {
  if (!position || subject.split('.')[position - 1] === '*') return undefined;
  return `token ${position} of ${quote(subject)} is not *; count from 1 to the * that stands for the importing account`;
}
