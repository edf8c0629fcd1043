// Users that wait for an operator which has yet to be launched.
import type { KubeObject } from '../test/testbed/objects.ts';
import type { Floor } from './floor-client.ts';
import { type Bodies, bodiesOf, measureFloor } from './floor.ts';
import { Stack, timed } from './stack.ts';
import { type Report, fixed, median, percent } from './table.ts';
import { cpuMs, memoryMiB } from './usage.ts';

const ROUNDS = 3;

export interface Issuing {
  perSecond: number;
  writesEach: number;
  cpuMsEach: number;
  peakMiB: number;
  bodies: Bodies;
}

export const policyLabel = (policy: boolean): string => (policy ? 'policy' : 'no policy');

/** Launches the operator, and leaves it running. */
export async function issueWaiting(stack: Stack, users: KubeObject[]): Promise<Issuing> {
  const { cluster, operatorProcess: operator } = stack;
  const writesBefore = await cluster.writeCount();
  const ms = await timed(async () => {
    await operator.start({ until: 'spawned' });
    await stack.untilReady(users);
  });
  const { pid } = operator.process!;
  const cpuMsEach = cpuMs(pid) / users.length;
  await operator.idle();
  return {
    perSecond: users.length / (ms / 1000),
    writesEach: ((await cluster.writeCount()) - writesBefore) / users.length,
    cpuMsEach,
    peakMiB: memoryMiB(pid, 'VmHWM'),
    bodies: await bodiesOf(stack, users[0]!),
  };
}

export function reportIssuing(report: Report, work: string, policy: boolean, runs: Issuing[], floors: Floor[]): void {
  const [rate, floor] = [median(runs.map((run) => run.perSecond)), median(floors.map((run) => run.perSecond))];
  const against = `${percent(rate / floor)}: ${fixed(rate)}/s against ${fixed(floor)}/s`;
  report(`${work}: rate`, against, '80% of the floor', rate >= 0.8 * floor);
  const [writes, wanted] = [fixed(Math.max(...runs.map((run) => run.writesEach)), 2), policy ? 2 : 3];
  report(`${work}: writes each`, writes, String(wanted), Number(writes) <= wanted);
  const cpu = median(runs.map((run) => run.cpuMsEach));
  const floorCpu = median(floors.map((run) => run.cpuMsEach));
  report(`${work}: CPU each`, `${fixed(cpu, 2)} ms; the floor's ${fixed(floorCpu, 2)}`, '1.5 ms', cpu <= 1.5);
}

/** The operator and the floor take turns on one control plane, which is emptied in between. */
export async function thousandUsers(report: Report): Promise<void> {
  for (const policy of [true, false]) {
    await Stack.with({ policy }, async (stack) => {
      const [runs, floors]: [Issuing[], Floor[]] = [[], []];
      for (let round = 1; round <= ROUNDS; round++) {
        const ours = await stack.createUsers(1000);
        runs.push(await issueWaiting(stack, ours));
        await stack.operatorProcess.stop();
        await stack.discard(ours);
        const theirs = await stack.createUsers(1000);
        floors.push(await measureFloor(stack, runs[0]!.bodies, theirs));
        if (round < ROUNDS) await stack.discard(theirs);
      }
      reportIssuing(report, `1,000 users, ${policyLabel(policy)}`, policy, runs, floors);
    });
  }
}
