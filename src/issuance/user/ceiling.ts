// Holding a user's spec to its ceiling, and finding the field behind each thing that is too much.
import type { JetStreamRights } from '../../api/rights.ts';
import { durationSeconds } from '../../api/units.ts';
import type { NatsUser, UserSpec } from '../../api/user.ts';
import type { UserBody } from '../../jwt/claims.ts';
import { type Path, type Problem, formatPath, problemAt } from '../../jwt/problem.ts';
import type { Ceiling } from '../permissions/ceiling.ts';
import { jetStreamSubjects } from '../permissions/jetstream.ts';
import type { Excess } from '../permissions/within-ceiling.ts';
import { excessesOfJwt } from '../revocation/ceiling.ts';
import { Verdict } from '../verdict.ts';
import type { AccountView } from '../views/account-view.ts';

function jetStreamPath(jetstream: JetStreamRights, subject: string): Path | undefined {
  for (const kind of ['streams', 'kv', 'objectStores'] as const) {
    const gives = (item: object): boolean =>
      jetStreamSubjects({ ...jetstream, streams: [], kv: [], objectStores: [], [kind]: [item] }).includes(subject);
    const index = jetstream[kind]?.findIndex(gives) ?? -1;
    if (index >= 0) return ['jetstream', kind, index];
  }
  return undefined;
}

/** Undefined where it does not come from the user's own fields. */
function ownPath(spec: UserSpec, { claim, entry = '' }: Excess): Path | undefined {
  if (claim === 'bearer_token') return spec.bearer_token ? [claim] : undefined;
  if (claim === 'resp') return spec.permissions?.resp && ['permissions', claim];
  const index = spec.permissions?.[claim]?.allow?.indexOf(entry) ?? -1;
  if (index >= 0) return ['permissions', claim, 'allow', index];
  if (claim === 'pub') return spec.jetstream && jetStreamPath(spec.jetstream, entry);
  return entry === `${spec.inboxPrefix}.>` ? ['inboxPrefix'] : undefined;
}

function problemFor(spec: UserSpec, excess: Excess): Problem {
  const raise = "or ask the account's owner for more";
  const problem = (path: Path, remedy: string): Problem => ({
    path: ['spec', ...path],
    message: `${excess.message}; ${remedy}, ${raise}`,
  });
  if (spec.scope !== undefined) return problem(['scope'], 'name another scope or other tags');
  const path = ownPath(spec, excess);
  if (path) return problem(path, 'ask for less');
  // JetStream access brings the shared inbox along.
  if (excess.entry === '_INBOX.>' && spec.jetstream) return problem(['inboxPrefix'], 'set this to an inbox within it');
  if (spec.ruleRef) return problem(['ruleRef'], 'name a rule that asks for less');
  return problem([], "this is a default, so name a rule or subjects of this user's own");
}

/** What status says of a user whose spec cannot be applied and whose last JWT is being ended for this excess. */
export function beyondCeiling(obstacle: Verdict, excess: string): Verdict {
  const { reason, problems, endsAt } = obstacle;
  const suspended = reason === 'Suspended' || reason === 'NotIssued';
  const verdict = suspended ? new Verdict('ExceedsCeiling', problems).until(endsAt) : obstacle;
  return verdict.adding(`The last JWT is not kept${reason === 'ExceedsCeiling' ? '' : `, because ${excess}`}`);
}

export function requireWithinCeiling(
  { metadata, spec }: NatsUser,
  view: AccountView,
  body: UserBody,
  ceiling: Ceiling,
): void {
  const claims = { name: metadata.name, iss: view.signingKey(spec.scope) ?? '', nats: body };
  const found = excessesOfJwt(view, claims, ceiling).map((excess) => problemFor(spec, excess));
  const tooLong = (durationSeconds(spec.ttl) ?? 0) >= (ceiling.maxTtl ?? Infinity) + 1;
  const problems = [
    // One line for a field, since JetStream access comes to many subjects.
    ...new Map(found.toReversed().map((problem) => [formatPath(problem.path), problem])).values(),
  ].toReversed();
  problems.push(
    ...problemAt(
      ['spec', 'ttl'],
      tooLong && `is longer than the maxTtl of ${ceiling.label}; shorten it, or leave it out`,
    ),
  );
  if (problems.length > 0) throw new Verdict('ExceedsCeiling', problems);
}
