import { decodeActivation } from './activation.ts';
import type { ActivationClaims, Import } from './claims.ts';
import { JwtError } from './error.ts';
import { importHarm } from './harm.ts';
import { type Problem, problemAt, publicKeyProblem, quote, under } from './problem.ts';
import { contains, endsInFullWildcard, looselyContains, starCount, subjectProblem } from './subjects.ts';
import { exportTypeProblem } from './validate-exports.ts';
import { isWithin } from './validate-values.ts';

const REFERENCE = /^\$[+-]?\d+$/;

/** Paths are relative to the list. `importer` is the public key of the account that holds it. */
export function validateImports(imports: Import[], importer: string): Problem[] {
  return imports.flatMap((entry, index) => {
    const faults = validateImport(entry, importer);
    const problems = faults.length > 0 ? faults : importHarm(entry);
    return under([index], problems.length > 0 ? problems : validateAgainstEarlier(entry, imports.slice(0, index)));
  });
}

/** The subject by which the importing account knows the import, with `*` for each `$n`. */
export function localSubject({ type, subject, to, local_subject: local }: Import): string {
  if (!local) return type === 'stream' && to ? `${to}.${subject}` : subject;
  return local
    .split('.')
    .map((token) => (REFERENCE.test(token) ? '*' : token))
    .join('.');
}

/** The subject by which the exporting account knows the import. */
export function exportedSubject({ type, subject, to }: Import): string {
  return type === 'service' && to ? to : subject;
}

function validateImport(entry: Import, importer: string): Problem[] {
  const { type, to } = entry;
  return [
    ...problemAt(['subject'], subjectProblem(entry.subject)),
    ...problemAt(['type'], exportTypeProblem(type)),
    ...problemAt(['account'], publicKeyProblem(entry.account, 'account')),
    ...problemAt(['local_subject'], localSubjectProblem(entry)),
    ...problemAt(
      ['to'],
      to &&
        (entry.local_subject
          ? 'the local subject replaces "to"; remove "to"'
          : subjectProblem(to, { wildcards: type === 'service' })),
    ),
    ...problemAt(
      ['share'],
      entry.share && type === 'stream' && 'this applies only to a service; remove it from this stream import',
    ),
    ...problemAt(
      ['allow_trace'],
      entry.allow_trace && type === 'service' && 'this applies only to a stream; for a service, set it on the export',
    ),
    ...problemAt(['token'], entry.token && activationProblem(entry.token, entry, importer)),
  ];
}

function localSubjectProblem({ subject, local_subject: local }: Import): string | undefined {
  if (!local) return undefined;
  const problem = subjectProblem(local);
  if (problem) return problem;
  if (endsInFullWildcard(local) !== endsInFullWildcard(subject)) {
    return `only one of ${quote(local)} and ${quote(subject)} ends in >; end both in >, or neither`;
  }
  const stars = starCount(subject);
  const references = local.split('.').filter((token) => REFERENCE.test(token));
  const missing = references.find((token) => !isWithin(Number(token.slice(1)), 1, stars));
  if (missing)
    return `${quote(missing)} refers to a * that ${quote(subject)} does not have; it has ${stars}, counted from 1`;
  if (references.length + starCount(local) !== stars) {
    return `${quote(local)} must have one * or $n for each * of ${quote(subject)}, which has ${stars}`;
  }
  return undefined;
}

function activationProblem(token: string, entry: Import, importer: string): string | undefined {
  let activation: ActivationClaims;
  try {
    activation = decodeActivation(token);
  } catch (error) {
    if (error instanceof JwtError) return `the activation token cannot be used: ${error.message}`;
    throw error;
  }
  const { kind, subject, issuer_account: issuerAccount } = activation.nats;
  const remedy = 'ask the exporting account for a token that fits this import';
  if (subjectProblem(subject) || (issuerAccount && publicKeyProblem(issuerAccount, 'account'))) {
    return `the token has an invalid subject or issuer account; ${remedy}`;
  }
  if (activation.iss !== entry.account && issuerAccount !== entry.account) {
    return `the token comes from another account than the exporting one; ${remedy}`;
  }
  if (activation.sub !== importer) return `the token was issued to another account; ${remedy}`;
  if (kind !== entry.type) return `the token is for a ${kind}; ${remedy}`;
  if (!contains(subject, exportedSubject(entry))) return `the token covers only ${quote(subject)}; ${remedy}`;
  return undefined;
}

function validateAgainstEarlier(entry: Import, earlier: Import[]): Problem[] {
  const siblings = earlier.filter(({ account, type }) => account === entry.account && type === entry.type);
  if (entry.type === 'stream') {
    return problemAt(
      ['subject'],
      siblings.some(({ subject }) => subject === entry.subject) &&
        `the stream ${quote(entry.subject)} is already imported from this account; keep one of the two imports`,
    );
  }
  const subject = comparedSubject(entry);
  const other = siblings
    .map(comparedSubject)
    .find((seen) => looselyContains(seen, subject) || looselyContains(subject, seen));
  return problemAt(
    [entry.to ? 'to' : entry.local_subject ? 'local_subject' : 'subject'],
    other !== undefined &&
      `${quote(subject)} overlaps the service ${quote(other)} imported from the same account; remove one, or give it another local subject`,
  );
}

function comparedSubject(entry: Import): string {
  return entry.to || localSubject(entry);
}
