import { setTimeout as sleep } from 'node:timers/promises';

export interface WaitOptions {
  /** In milliseconds; 30 s by default. */
  timeout?: number;
  /** What is awaited, for the error message. */
  what?: string;
}

/** Thrown by a check to end the wait at once, because the condition can no longer come true. */
export class GiveUp extends Error {}

/**
 * Repeats `check` until it neither throws nor returns `false` or `null`, and returns its result.
 * `undefined` passes, so a check may consist of `expect` calls alone.
 */
export async function eventually<T>(
  check: () => T | Promise<T>,
  { timeout = 30_000, what }: WaitOptions = {},
): Promise<Exclude<T, false | null>> {
  // Made here, so that its stack names the caller.
  const failure = new Error();
  const deadline = Date.now() + timeout;
  let last = 'the check never returned';
  for (let pause = 10; Date.now() < deadline; pause = Math.min(pause * 1.5, 200)) {
    try {
      const outcome = await before(deadline + 1000, check);
      if (!outcome) break;
      if (outcome.value !== false && outcome.value !== null) return outcome.value as Exclude<T, false | null>;
      last = `the check returned ${String(outcome.value)}`;
    } catch (error) {
      if (error instanceof GiveUp) throw error;
      failure.cause = error;
      last = error instanceof Error ? error.message : String(error);
    }
    await sleep(pause);
  }
  failure.message = `Waited ${timeout} ms for ${what ?? check.toString().slice(0, 200)}: ${last}`;
  throw failure;
}

async function before<T>(deadline: number, check: () => T | Promise<T>): Promise<{ value: T } | undefined> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<undefined>((resolve) => (timer = setTimeout(resolve, deadline - Date.now(), undefined)));
  try {
    return await Promise.race([(async () => ({ value: await check() }))(), late]);
  } finally {
    clearTimeout(timer);
  }
}
