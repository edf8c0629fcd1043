// Telling a failure that lasts from one that the next try will cure. Only the first kind is shown in status and worked
// around, because doing so costs writes and signatures.
import { Verdict } from '../issuance/verdict.ts';
import { ApiError, hasCode } from '../kube/errors.ts';
import type { WriteFailed } from './effects.ts';

const LASTING_MS = 1000;
/** Conflicts are normal, but an admission webhook may answer with any code, and a tenant may edit without pause. */
const LASTING_CONFLICT_MS = 5000;
/** Trying again does not change these answers. */
const FINAL_CODES = [400, 403, 413, 422];

interface Failure {
  since: number;
  /** By what failed and how. The first words stay, since later ones may differ by a port and would each be written. */
  verdicts: Map<string, Verdict>;
  timer?: NodeJS.Timeout;
}

export class LastingFailures {
  readonly #failures = new Map<string, Failure>();

  /** Notes that the run which began at this time has failed. */
  note(key: string, startedAt: number): void {
    if (!this.#failures.has(key)) this.#failures.set(key, { since: startedAt, verdicts: new Map() });
  }

  hasLasted(key: string, ms = LASTING_MS): boolean {
    return Date.now() - (this.#failures.get(key)?.since ?? Infinity) >= ms;
  }

  /** What to say of a failed write of a run that was noted, if it is time to say anything. */
  judge(key: string, { target, cause }: WriteFailed): { verdict: Verdict; isNew: boolean } | undefined {
    const verdicts = this.#failures.get(key)?.verdicts;
    const lasting = this.hasLasted(key, hasCode(cause, 404, 409) ? LASTING_CONFLICT_MS : LASTING_MS);
    if (!verdicts || !(lasting || hasCode(cause, ...FINAL_CODES))) return undefined;
    const kind = `${target} ${cause instanceof ApiError ? cause.code : ''}`;
    const earlier = verdicts.get(kind);
    const verdict = earlier ?? new Verdict('WriteRefused', cause.message);
    // The latest goes last.
    verdicts.delete(kind);
    verdicts.set(kind, verdict);
    return { verdict, isNew: !earlier };
  }

  /** What status says of this object's writes until a run succeeds. */
  verdictOf(key: string): Verdict | undefined {
    return [...(this.#failures.get(key)?.verdicts.values() ?? [])].at(-1);
  }

  /** Retries back off, and a renewal or a revocation that falls due must not wait for the next one. */
  remind(key: string, afterMs: number | undefined, wake: () => void): void {
    const failure = this.#failures.get(key);
    if (!failure) return;
    clearTimeout(failure.timer);
    failure.timer = afterMs === undefined ? undefined : setTimeout(wake, afterMs).unref();
  }

  forget(key: string): void {
    clearTimeout(this.#failures.get(key)?.timer);
    this.#failures.delete(key);
  }
}
