// Users that wait for an operator which has yet to be launched.
import type { KubeObject } from '../test/testbed/objects.ts';
import { floorSide, sampleBodies } from './floor.ts';
import { Stack } from './stack.ts';
import { type Report, fixed, percent } from './table.ts';
import { type Pace, type Side, inTurns } from './turns.ts';
import { cpuMs } from './usage.ts';

const ROUNDS = 3;

export interface Issuing {
  ours: Pace;
  floor: Pace;
  writesEach: number;
}

export const policyLabel = (policy: boolean): string => (policy ? 'policy' : 'no policy');

function operatorSide(stack: Stack, users: KubeObject[]): Side {
  const { cluster, operatorProcess: operator } = stack;
  return {
    processes: () => [operator.process, cluster.apiServer, cluster.etcd],
    async run() {
      const from = Date.now();
      await operator.start({ until: 'spawned' });
      await stack.untilReady(users);
      return { from, to: Date.now(), users: users.length, cpuMs: cpuMs(operator.process!.pid) };
    },
  };
}

/** Launches the operator, and leaves it running. The floor gets as many users, on a control plane of its own. */
export function issueWaiting(stack: Stack, users: KubeObject[]): Promise<Issuing> {
  return Stack.with({ policy: stack.policy }, async (other) => {
    const floorWork = floorSide(other, await sampleBodies(other), await other.createUsers(users.length));
    const writesBefore = await stack.cluster.writeCount();
    const [ours, floor] = await inTurns(operatorSide(stack, users), floorWork);
    await stack.operatorProcess.idle();
    return { ours, floor, writesEach: ((await stack.cluster.writeCount()) - writesBefore) / users.length };
  });
}

const shareOf = ({ ours, floor }: Issuing): number => ours.perSecond / floor.perSecond;

export function reportIssuing(report: Report, work: string, policy: boolean, run: Issuing): void {
  const { ours, floor } = run;
  const against = `${percent(shareOf(run))}: ${fixed(ours.perSecond)}/s against ${fixed(floor.perSecond)}/s`;
  report(`${work}: rate`, against, '80% of the floor', shareOf(run) >= 0.8);
  const [writes, wanted] = [fixed(run.writesEach, 2), policy ? 2 : 3];
  report(`${work}: writes each`, writes, String(wanted), Number(writes) <= wanted);
  const cpu = `${fixed(ours.cpuMsEach, 2)} ms; the floor's ${fixed(floor.cpuMsEach, 2)}`;
  report(`${work}: CPU each`, cpu, '1.5 ms', ours.cpuMsEach <= 1.5);
}

export async function thousandUsers(report: Report): Promise<void> {
  for (const policy of [true, false]) {
    const runs: Issuing[] = [];
    while (runs.length < ROUNDS) {
      runs.push(await Stack.with({ policy }, async (stack) => issueWaiting(stack, await stack.createUsers(1000))));
    }
    const middle = runs.toSorted((a, b) => shareOf(a) - shareOf(b))[ROUNDS >> 1]!;
    const writesEach = Math.max(...runs.map((run) => run.writesEach));
    reportIssuing(report, `1,000 users, ${policyLabel(policy)}`, policy, { ...middle, writesEach });
  }
}
