// Everything that is measured on 10,000 users.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Metrics } from '../test/testbed/metrics.ts';
import type { KubeObject } from '../test/testbed/objects.ts';
import type { ProductProcess } from '../test/testbed/product.ts';
import { connectAll } from './clients.ts';
import { issueSideBySide, reportCpu, reportWrites } from './issuing.ts';
import { reportDeletions, secretTimer, timeDeletion } from './latency.ts';
import { type Pair, withPair } from './pair.ts';
import { type Stack, TEAMS, poll, timed } from './stack.ts';
import { type Report, fixed, percent } from './table.ts';
import { cpuMs, ownMemoryMiB } from './usage.ts';

const USERS = 10_000;
const CONNECTIONS = 5000;
const BURST = 2000;
const PROBES = 5;
const IDLE_MS = 60_000;
const LIMIT_MIB = 80;

const userRuns = (metrics: Metrics) => metrics.sum('controller_runtime_reconcile_total', { controller: 'natsuser' });
const queuedUsers = async (operator: ProductProcess) =>
  (await operator.metrics()).sum('workqueue_depth', { controller: 'natsuser' });
const untilWorking = (operator: ProductProcess) =>
  poll('the controllers to start', () => operator.process!.output.includes('controllers started'), 5);

function reportMemory(report: Report, work: string, { process }: ProductProcess): void {
  const own = ownMemoryMiB(process!.pid);
  report(`${work}: own memory`, `${fixed(own)} MiB`, `under ${LIMIT_MIB} MiB`, own < LIMIT_MIB);
}

/** Launches an operator that has run before, and waits until it has checked every user. */
export async function restart({ cluster, operatorProcess: operator }: Stack) {
  const writesBefore = await cluster.writeCount();
  const readyMs = await timed(async () => {
    await operator.start({ until: 'spawned' });
    await untilWorking(operator);
    await operator.ready();
  });
  const checkingMs = await timed(() => poll('an empty queue', async () => !(await queuedUsers(operator)), 1000));
  await operator.idle();
  return { readyMs, checkedMs: readyMs + checkingMs, writes: (await cluster.writeCount()) - writesBefore };
}

async function reportRestart(stack: Stack, report: Report): Promise<void> {
  const operator = stack.operatorProcess;
  await operator.stop();
  const { readyMs, checkedMs, writes } = await restart(stack);
  const signatures = (await operator.metrics()).sum('nats_jwt_signatures_total');
  const result = `${fixed(readyMs / 1000, 1)} s; every user checked at ${fixed(checkedMs / 1000)} s`;
  report('Restart on 10,000 users: ready', result, 'under 5 s', readyMs < 5000);
  report('Restart: writes, signatures', `${writes}, ${signatures}`, 'none', writes + signatures === 0);
  reportMemory(report, 'Restart', operator);
}

async function idle({ cluster, operatorProcess: { process } }: Stack, report: Report): Promise<void> {
  const [writesBefore, cpuBefore] = [await cluster.writeCount(), cpuMs(process!.pid)];
  await sleep(IDLE_MS);
  const share = (cpuMs(process!.pid) - cpuBefore) / IDLE_MS;
  const writes = (await cluster.writeCount()) - writesBefore;
  const result = `${writes} writes, ${percent(share, 2)} of a core`;
  report('Idle for a minute, 5,000 connections', result, 'no writes, under 1%', writes === 0 && share < 0.01);
}

async function editAccount(stack: Stack, report: Report): Promise<void> {
  const operator = stack.operatorProcess;
  const before = userRuns(await operator.metrics());
  const spec = { tags: ['edited'], limits: { conn: 50_000 }, exports: [{ subject: 'events.>', type: 'stream' }] };
  await stack.condition(await stack.admin.patch(stack.account('app'), { spec }), 'Delivered');
  await operator.idle();
  const runs = userRuns(await operator.metrics()) - before;
  report('Edit the account of 10,000 users', `${runs} users looked at`, 'no work per user', runs === 0);
}

/** Creates users in another namespace and deletes some of the crowd, while the operator has a backlog. */
async function jumpTheQueue(stack: Stack, report: Report, work: string, prefix: string, doomed: KubeObject[]) {
  const untilSecret = await secretTimer(stack);
  const [created, closed]: [number[], number[]] = [[], []];
  for (const [index, user] of doomed.entries()) {
    created.push(await untilSecret(`${prefix}-${index}`));
    closed.push((await timeDeletion(stack, user)).closed);
  }
  const backlog = await queuedUsers(stack.operatorProcess);
  for (const [what, samples] of Object.entries({ 'create to Secret': created, 'delete to closed': closed })) {
    const worst = Math.max(...samples);
    const result = `${fixed(worst)} ms at worst; ${fixed(backlog)} still queued`;
    report(`${work}: ${what}`, result, 'under 1 s', worst < 1000 && backlog > 0);
  }
}

/** A new signing key has every user signed again, with the priority and the writes of a renewal. */
async function signAgain(stack: Stack, keyName: string, meanwhile?: () => Promise<void>): Promise<string> {
  const operator = stack.operatorProcess;
  const signatures = async () => (await operator.metrics()).sum('nats_jwt_signatures_total');
  const before = await signatures();
  const ms = await timed(async () => {
    await stack.admin.patch(stack.account('app'), { spec: { keys: { signing: [{ name: keyName }] } } });
    await poll('the first new JWTs', async () => (await signatures()) > before + 100, 250);
    await meanwhile?.();
    await poll('the last new JWT', async () => !(await queuedUsers(operator)), 2000);
  });
  return `${fixed(ms / 1000)} s for ${fixed((await signatures()) - before)} JWTs`;
}

async function renewals(stack: Stack, report: Report, doomed: KubeObject[]): Promise<void> {
  const jump = () => jumpTheQueue(stack, report, 'Behind 10,000 renewals', 'during-renewals', doomed);
  report('Sign 10,000 users again', await signAgain(stack, 'third', jump));
  reportMemory(report, 'Sign 10,000 users again', stack.operatorProcess);
}

/** Stops the baseline on the way, and ends with no connection open. */
async function withConnections(stacks: Pair<Stack>, users: Pair<KubeObject[]>, report: Report): Promise<void> {
  const [stack, baseline] = stacks;
  const deleteSome = (work: string) => reportDeletions(report, work, stacks, (side) => users[side].pop()!);
  await deleteSome('10,000 users');
  const [sockets] = await Promise.all(stacks.map((each, side) => connectAll(each, users[side]!.slice(0, CONNECTIONS))));
  await deleteSome('5,000 of them connected');
  await baseline.operatorProcess.stop();
  await Promise.all([baseline.cluster.stop(), baseline.nats.kill()]);

  await idle(stack, report);
  if (sockets!.some(({ destroyed }) => destroyed)) throw new Error('Some connections have not stayed open.');
  await signAgain(stack, 'second');
  reportMemory(report, 'Sign again, 5,000 connected', stack.operatorProcess);
  for (const socket of sockets!) socket.destroy();
}

/** The operator keeps pace with a client that creates users, so it is down while the burst arrives. */
async function burst(stack: Stack, report: Report, doomed: KubeObject[]): Promise<void> {
  const operator = stack.operatorProcess;
  await operator.stop();
  const users = await stack.createUsers(BURST, [TEAMS[0]!], 'burst');
  await operator.start();
  await untilWorking(operator);
  await jumpTheQueue(stack, report, `Behind a burst of ${fixed(BURST)}`, 'during-burst', doomed);
  await stack.untilReady(users);
  await operator.idle();
}

async function takeOver(stack: Stack, report: Report): Promise<void> {
  const untilSecret = await secretTimer(stack);
  for (const ending of ['stop', 'kill'] as const) {
    const leader = stack.operatorProcess;
    stack.operatorProcess = await stack.newOperator().start();
    const ms = await timed(async () => {
      await leader[ending]();
      await untilSecret(`after-${ending}`);
    });
    report(`Standby's first Secret after a ${ending === 'stop' ? 'clean stop' : 'kill'}`, `${fixed(ms / 1000, 1)} s`);
    await stack.operatorProcess.idle();
  }
}

export async function tenThousandUsers(report: Report): Promise<void> {
  await withPair({ policy: true }, async (stacks) => {
    const [stack] = stacks;
    const { users, runs } = await issueSideBySide(stacks, USERS);
    reportCpu(report, '10,000 users', runs);
    reportWrites(report, '10,000 users', true, runs[0]);
    reportMemory(report, '10,000 users', stack.operatorProcess);
    report('A user and its Secret in etcd', await stack.storedSizes(users[0][0]!));
    await withConnections(stacks, users, report);
    await reportRestart(stack, report);
    await editAccount(stack, report);
    await renewals(stack, report, users[0].splice(-PROBES));
    await burst(stack, report, users[0].splice(-PROBES));
    await takeOver(stack, report);
  });
}
