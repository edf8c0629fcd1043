import { quote } from './problem.ts';

/**
 * Why a subject is unusable, with the remedy. Stricter than the check on a JWT, which passes subjects such as
 * `a.>.b` that the server then drops. Wildcards are allowed unless `wildcards` is false.
 */
export function subjectProblem(subject: string, options: { wildcards?: boolean } = {}): string | undefined {
  if (subject === '') return 'the subject is empty; give one such as "orders.created"';
  const fault = subjectFault(subject, options.wildcards ?? true);
  return fault && `${quote(subject)} ${fault}`;
}

/** As `subjectProblem`, for callers that name the subject themselves: "has an empty token; …". */
export function subjectFault(subject: string, wildcards = true): string | undefined {
  if (/\s/.test(subject)) return 'contains white space; remove it';
  if (/[\p{Cc}\p{Cs}\uFFFD]/u.test(subject)) return 'contains a control character or broken Unicode; remove it';
  const tokens = subject.split('.');
  if (tokens.includes('')) return 'has an empty token; remove the leading, trailing or doubled dot';
  if (!wildcards && !isLiteral(subject)) return 'contains a wildcard; give one exact subject, without * or >';
  if (tokens.slice(0, -1).includes('>')) return 'has > before its end; put > last, or use * for a single token';
  return undefined;
}

/** Whether no token is a wildcard. `a*` is an ordinary token. */
export function isLiteral(subject: string): boolean {
  return !subject.split('.').some((token) => token === '*' || token === '>');
}

/** How many tokens are `*`. */
export function starCount(subject: string): number {
  return subject.split('.').filter((token) => token === '*').length;
}

export function endsInFullWildcard(subject: string): boolean {
  return subject === '>' || subject.endsWith('.>');
}

/** Whether a message published on `literal` reaches a subscription to `pattern`. */
export function matches(pattern: string, literal: string): boolean {
  return contains(pattern, literal);
}

/** Whether everything that matches `inner` also matches `outer`. */
export function contains(outer: string, inner: string): boolean {
  const outerTokens = outer.split('.');
  const innerTokens = inner.split('.');
  for (const [index, token] of outerTokens.entries()) {
    const other = innerTokens[index];
    if (other === undefined) return false;
    if (token === '>') return true;
    if (other === '>' || (token !== '*' && token !== other)) return false;
  }
  return outerTokens.length === innerTokens.length;
}

/** As the server compares subscriptions and imports, with their wildcards as plain tokens: `a.*` contains `a.>`. */
export function looselyContains(outer: string, inner: string): boolean {
  return contains(outer, inner.replace(/(^|\.)>$/, '$1*'));
}

/** Whether some subject matches both. */
export function overlaps(a: string, b: string): boolean {
  const aTokens = a.split('.');
  const bTokens = b.split('.');
  for (const [index, token] of aTokens.entries()) {
    const other = bTokens[index];
    if (other === undefined) return false;
    if (token === '>' || other === '>') return true;
    if (token !== '*' && other !== '*' && token !== other) return false;
  }
  return aTokens.length === bTokens.length;
}

/** Splits a permission entry, `subject` or `subject queue`, at its first space. */
export function splitQueue(entry: string): { subject: string; queue?: string } {
  const space = entry.indexOf(' ');
  return space < 0 ? { subject: entry } : { subject: entry.slice(0, space), queue: entry.slice(space + 1) };
}

/** For entries of permission lists. One without a queue group stands for every group and for none. */
export function coversEntry(outer: string, inner: string): boolean {
  const [wide, narrow] = [splitQueue(outer), splitQueue(inner)];
  const inGroup = wide.queue === undefined || (narrow.queue !== undefined && contains(wide.queue, narrow.queue));
  return inGroup && contains(wide.subject, narrow.subject);
}
