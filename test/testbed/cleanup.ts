// Whatever the testbed starts registers its end here. Tests unwind the stack after each test and each file.
const stack: (() => unknown)[] = [];

export function onCleanup(step: () => unknown): void {
  stack.push(step);
}

/** Returns a function that undoes, newest first, everything that was started after this call. */
export function cleanupScope(): () => Promise<void> {
  const depth = stack.length;
  return () => unwind(depth);
}

export function cleanUpEverything(): Promise<void> {
  return unwind(0);
}

async function unwind(depth: number): Promise<void> {
  const errors: unknown[] = [];
  while (stack.length > depth) {
    try {
      await stack.pop()!();
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length > 0) throw errors.length === 1 ? errors[0] : new AggregateError(errors, errors.join('\n'));
}
