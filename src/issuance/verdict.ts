// What is said about an object, and how that becomes conditions.
import { type OtherCondition, READY_REASONS, type Reason } from '../api/reasons.ts';
import { type CommonStatus, type Condition, findCondition } from '../api/status.ts';
import { formatTime } from '../api/units.ts';
import { type Path, type Problem, formatPath } from '../jwt/problem.ts';
import { redact } from '../jwt/redact.ts';

const MOST_PROBLEMS_SHOWN = 5;
/** Messages quote users' text, and have to fit in status. */
const LONGEST_PROBLEM = 1200;

/** The middle goes, because the field comes first and the remedy last. */
function shortened(text: string): string {
  return text.length > LONGEST_PROBLEM
    ? `${text.slice(0, LONGEST_PROBLEM / 2)}…${text.slice(-LONGEST_PROBLEM / 2)}`
    : text;
}

/** A problem's path starts at the object (`spec`, …), and is empty where no one field is at fault. */
export function describeProblems(problems: Problem[]): string {
  const shown = problems
    .slice(0, MOST_PROBLEMS_SHOWN)
    .map(({ path, message }) =>
      shortened(redact(path.length > 0 ? `${formatPath(path)}: ${message}.` : `${message}.`)),
    );
  const hidden = problems.length - shown.length;
  return [...shown, ...(hidden > 0 ? [`And ${hidden} more.`] : [])].join(' ');
}

/** The Ready condition's reason and message. A step that cannot go on throws one. */
export class Verdict {
  readonly reason: Reason;
  readonly problems: Problem[];
  /** When it stops being true by itself, in Unix seconds. The object is looked at again then. */
  readonly endsAt: number | undefined;

  constructor(reason: Reason, problems: Problem[] | string, path: Path = [], endsAt?: number) {
    this.endsAt = endsAt;
    this.reason = reason;
    this.problems = typeof problems === 'string' ? [{ path, message: problems }] : problems;
  }

  until(endsAt: number | undefined): Verdict {
    return new Verdict(this.reason, this.problems, [], endsAt);
  }

  /** With one more sentence at the end of its message. */
  adding(message: string): Verdict {
    return new Verdict(this.reason, [...this.problems, { path: [], message }], [], this.endsAt);
  }

  get ready(): boolean {
    return READY_REASONS[this.reason][0] === 'ready';
  }

  get stalled(): boolean {
    return READY_REASONS[this.reason][0] === 'stalled';
  }

  get message(): string {
    return describeProblems(this.problems);
  }
}

function internalError({ name, message }: Error): Verdict {
  return new Verdict('InternalError', `${name}: ${message}; please report this`);
}

/** Decisions are synchronous, so only one collects at a time. */
let caught: Error[] | undefined;

/** Runs a decision, and also returns the programming errors that `attempt` turned into verdicts on the way. */
export function collectingErrors<T>(decide: () => T): { decision: T; errors: Error[] } {
  const errors: Error[] = (caught = []);
  try {
    return { decision: decide(), errors };
  } finally {
    caught = undefined;
  }
}

/** The step's result, or the verdict that stopped it. A fault of ours must not hold back revocations either. */
export function attempt<T>(step: () => T): T | Verdict {
  try {
    return step();
  } catch (thrown) {
    if (thrown instanceof Verdict) return thrown;
    if (!(thrown instanceof Error)) throw thrown;
    caught?.push(thrown);
    return internalError(thrown);
  }
}

export function refuseIfAny(problems: Problem[]): void {
  if (problems.length > 0) throw new Verdict('InvalidSpec', problems);
}

export function listNames(names: string[]): string {
  const hidden = names.length - MOST_PROBLEMS_SHOWN;
  return names.slice(0, MOST_PROBLEMS_SHOWN).join(', ') + (hidden > 0 ? ` and ${hidden} more` : '');
}

type BareCondition = Pick<Condition, 'type' | 'status' | 'reason' | 'message'>;

export function readyConditions(verdict: Verdict, warnings: Problem[] = []): BareCondition[] {
  const { reason } = verdict;
  const message = warnings.length > 0 ? `${verdict.message} Warning: ${describeProblems(warnings)}` : verdict.message;
  if (verdict.ready) return [{ type: 'Ready', status: 'True', reason, message }];
  return [
    { type: 'Ready', status: 'False', reason, message },
    { type: verdict.stalled ? 'Stalled' : 'Reconciling', status: 'True', reason, message: verdict.message },
  ];
}

export function stampConditions(
  before: CommonStatus,
  conditions: (BareCondition | OtherCondition)[],
  generation: number | undefined,
  now: number,
): Condition[] {
  return conditions.map((condition) => {
    const earlier = findCondition(before, condition.type);
    const unchanged = earlier?.status === condition.status;
    return {
      ...condition,
      observedGeneration: generation,
      lastTransitionTime: unchanged ? earlier.lastTransitionTime : formatTime(Math.floor(now)),
    };
  });
}
