// Functions in an account's subjects that a connected server does not know.
import type { NatsOperator } from '../../api/operator.ts';
import type { AccountBody } from '../../jwt/claims.ts';
import { type Path, type Problem, quote } from '../../jwt/problem.ts';
import { type Call, callsIn, isAccountHash } from '../../jwt/transforms.ts';
import { unique } from '../compare.ts';
import { type Requirement, needsVersion } from '../versions.ts';

const ACCOUNT_HASH: Requirement = { since: '2.14.10', missingFrom: '2.15', againSince: '2.15.3' };

/** Outside a mapping's destination, only the hashes are functions. */
const inAnySubject = (call: Call): Requirement | undefined => (isAccountHash(call) ? ACCOUNT_HASH : undefined);

function inDestination(call: Call): Requirement | undefined {
  const { name, args } = call;
  if (name === 'random' || (name === 'partition' && args.length === 1)) return '2.12';
  return name === 'left' || name === 'right' ? '2.14.7' : inAnySubject(call);
}

export function functionWarnings(operator: NatsOperator | undefined, body: AccountBody): Problem[] {
  const check = (
    path: Path,
    subjects: (string | undefined)[],
    requirementOf: typeof inAnySubject,
    outcome: string,
  ): Problem[] =>
    unique(subjects.flatMap((subject) => (subject?.includes('{{') ? subject.split('.') : []))).flatMap((token) =>
      callsIn(token)
        .flatMap((call) => requirementOf(call) ?? [])
        .flatMap((needed) => needsVersion(operator, needed, ['spec', ...path], true, outcome))
        .map((problem) => ({ ...problem, message: `${quote(token)} ${problem.message}` })),
    );
  const { mappings = {}, exports = [], imports = [] } = body;
  const exported = exports.map(({ subject }) => subject);
  const imported = imports.flatMap(({ subject, local_subject, to }) => [subject, local_subject, to]);
  return [
    ...Object.entries(mappings).flatMap(([source, destinations]) => [
      ...check(['mappings', source], [source], inAnySubject, 'not fill it in'),
      ...destinations.flatMap(({ subject }, index) => {
        // From 2.14.8 and 2.15.1 a server checks the destinations of a JWT that is pushed to it.
        const outcome = `ignore the mapping${subject.includes('{{account-hash') ? " or refuse the account's JWT" : ''}`;
        return check(['mappings', source, index, 'subject'], [subject], inDestination, outcome);
      }),
    ]),
    ...check(['exports'], exported, inAnySubject, 'not fill it in'),
    ...check(['imports'], imported, inAnySubject, 'not fill it in'),
  ];
}
