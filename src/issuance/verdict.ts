// What is said about an object, and how that becomes conditions.
import { type OtherCondition, READY_REASONS, type Reason } from '../api/reasons.ts';
import { type CommonStatus, type Condition, findCondition } from '../api/status.ts';
import { formatTime } from '../api/units.ts';
import { type Path, type Problem, formatPath } from '../jwt/problem.ts';

const MOST_PROBLEMS_SHOWN = 5;

/** A problem's path starts at the object (`spec`, …), and is empty where no one field is at fault. */
export function describeProblems(problems: Problem[]): string {
  const shown = problems
    .slice(0, MOST_PROBLEMS_SHOWN)
    .map(({ path, message }) => (path.length > 0 ? `${formatPath(path)}: ${message}.` : `${message}.`));
  const hidden = problems.length - shown.length;
  return [...shown, ...(hidden > 0 ? [`And ${hidden} more.`] : [])].join(' ');
}

/** The Ready condition's reason and message. A step that cannot go on throws one. */
export class Verdict {
  readonly reason: Reason;
  readonly problems: Problem[];

  constructor(reason: Reason, problems: Problem[] | string, path: Path = []) {
    this.reason = reason;
    this.problems = typeof problems === 'string' ? [{ path, message: problems }] : problems;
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

/** The step's result, or the verdict that stopped it. A fault of ours must not hold back revocations either. */
export function attempt<T>(step: () => T): T | Verdict {
  try {
    return step();
  } catch (thrown) {
    if (thrown instanceof Verdict) return thrown;
    if (thrown instanceof Error)
      return new Verdict('InternalError', `${thrown.name}: ${thrown.message}; please report this`);
    throw thrown;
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
