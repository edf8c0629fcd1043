// Comparing the current build with the baseline, each on a stack of its own.
import { baselineBuild, currentBuild } from './builds.ts';
import { Stack } from './stack.ts';

const ROUNDS = 3;

/** The current build's first, then the baseline's. */
export type Pair<T> = [T, T];

export async function withPair<T>(
  { policy }: { policy: boolean },
  use: (stacks: Pair<Stack>) => Promise<T>,
): Promise<T> {
  const [current, baseline] = [await currentBuild(), await baselineBuild()];
  return Stack.with({ policy, build: current }, (ours) =>
    Stack.with({ policy, build: baseline }, (theirs) => use([ours, theirs])),
  );
}

/**
 * For work that needs the whole machine. In each round both sides are prepared, and then run one straight after the
 * other, before the machine's speed has drifted. The result is the round with the middle ratio of times.
 */
export async function inRounds<Run extends { seconds: number }>(
  options: { policy: boolean },
  prepare: (stack: Stack) => Promise<() => Promise<Run>>,
): Promise<Pair<Run>> {
  const rounds: Pair<Run>[] = [];
  while (rounds.length < ROUNDS) {
    await withPair(options, async (stacks) => {
      const work = await Promise.all(stacks.map(prepare));
      const runs: Run[] = [];
      for (const side of rounds.length % 2 === 0 ? [0, 1] : [1, 0]) {
        runs[side] = await work[side]!();
        await stacks[side]!.operatorProcess.stop();
      }
      rounds.push(runs as Pair<Run>);
    });
  }
  const ratio = ([ours, theirs]: Pair<Run>): number => ours.seconds / theirs.seconds;
  return rounds.toSorted((a, b) => ratio(a) - ratio(b))[ROUNDS >> 1]!;
}
