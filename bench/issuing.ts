// Users that wait for an operator which has yet to be launched.
import type { KubeObject } from '../test/testbed/objects.ts';
import { type Pair, inRounds, withPair } from './pair.ts';
import { type Stack, timed } from './stack.ts';
import { type Report, fixed, ratioOf } from './table.ts';
import { cpuMs } from './usage.ts';

const PROCESSES = { apiServer: 'the API server', etcd: 'etcd', operator: 'the operator' } as const;

export interface Issuing {
  seconds: number;
  /** In milliseconds, for each user. */
  cpu: Record<keyof typeof PROCESSES, number>;
  writesEach: number;
}

export const policyLabel = (policy: boolean): string => (policy ? 'policy' : 'no policy');

/** Launches the operator, and leaves it running. */
export async function issueWaiting(stack: Stack, users: KubeObject[]): Promise<Issuing> {
  const { cluster, operatorProcess: operator } = stack;
  const [apiServer, etcd] = [cluster.apiServer!.pid, cluster.etcd!.pid];
  const before = { writes: await cluster.writeCount(), apiServer: cpuMs(apiServer), etcd: cpuMs(etcd) };
  const ms = await timed(async () => {
    await operator.start({ until: 'spawned' });
    await stack.untilReady(users);
  });
  const cpu = {
    apiServer: (cpuMs(apiServer) - before.apiServer) / users.length,
    etcd: (cpuMs(etcd) - before.etcd) / users.length,
    operator: cpuMs(operator.process!.pid) / users.length,
  };
  await operator.idle();
  return { seconds: ms / 1000, cpu, writesEach: ((await cluster.writeCount()) - before.writes) / users.length };
}

export function reportWrites(report: Report, work: string, policy: boolean, { writesEach }: Issuing): void {
  const [writes, wanted] = [fixed(writesEach, 2), policy ? 2 : 3];
  report(`${work}: writes each`, writes, String(wanted), Number(writes) <= wanted);
}

export function reportCpu(report: Report, work: string, [ours, theirs]: Pair<Issuing>): void {
  const total = ({ cpu }: Issuing): number => cpu.apiServer + cpu.etcd + cpu.operator;
  const all: Pair<number> = [total(ours), total(theirs)];
  report(`${work}: CPU each, all three`, ratioOf(all, 'ms', 2), '0.7 of the release', all[0] <= 0.7 * all[1]);
  for (const [process, label] of Object.entries(PROCESSES) as [keyof typeof PROCESSES, string][]) {
    report(`Of that, ${label}`, ratioOf([ours.cpu[process], theirs.cpu[process]], 'ms', 2));
  }
}

/** Both builds work at the same time, so that a machine whose speed drifts treats them alike. */
export async function issueSideBySide(stacks: Pair<Stack>, count: number) {
  const users = (await Promise.all(stacks.map((stack) => stack.createUsers(count)))) as Pair<KubeObject[]>;
  const runs = (await Promise.all(stacks.map((stack, side) => issueWaiting(stack, users[side]!)))) as Pair<Issuing>;
  return { users, runs };
}

/** A short comparison, for trying out a change. */
export async function cpuPerUser(report: Report): Promise<void> {
  await withPair({ policy: true }, async (stacks) => {
    reportCpu(report, '2,000 users', (await issueSideBySide(stacks, 2000)).runs);
  });
}

export async function thousandUsers(report: Report): Promise<void> {
  const count = 1000;
  for (const policy of [true, false]) {
    const runs = await inRounds({ policy }, async (stack) => {
      const users = await stack.createUsers(count);
      return () => issueWaiting(stack, users);
    });
    const work = `1,000 users, ${policyLabel(policy)}`;
    report(`${work}: rate`, ratioOf([count / runs[0].seconds, count / runs[1].seconds], 'a second'));
    reportWrites(report, work, policy, runs[0]);
  }
}
