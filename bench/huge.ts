// Whether time and memory grow in step with the number of users, and probes and the Lease bear it.
import { setTimeout as sleep } from 'node:timers/promises';
import { LEASE_NAME } from '../src/api/names.ts';
import { operatorServiceAccount } from '../test/testbed/cluster.ts';
import { issueWaiting } from './issuing.ts';
import { restart } from './scale.ts';
import { Stack, timed } from './stack.ts';
import { type Report, fixed, ratioOf } from './table.ts';
import { ownMemoryMiB } from './usage.ts';

const [FEW, MANY] = [10_000, 100_000];
const MOST_GROWTH = 12;
/** The shortest of the chart's timeouts. */
const PROBE_TIMEOUT_MS = 5000;
const PROBE_EVERY_MS = 500;
const SCRAPE_EVERY_MS = 30_000;
/** The leader gives up when it has not renewed for this long. */
const RENEW_DEADLINE_MS = 10_000;

interface Health {
  slowestProbeMs: number;
  longestBetweenRenewalsMs: number;
}

interface Run extends Health {
  seconds: number;
  restartSeconds: number;
  memoryMiB: number;
}

/** Probes and scrapes the operator that `work` launches, and follows its Lease, until the work is done. */
async function watchingHealth<T>(stack: Stack, health: Health, work: () => Promise<T>): Promise<T> {
  const operator = stack.operatorProcess;
  const renewals: number[] = [];
  const where = { namespace: operatorServiceAccount.namespace, fieldSelector: `metadata.name=${LEASE_NAME}` };
  const watch = await stack.admin.watch(
    { apiVersion: 'coordination.k8s.io/v1', kind: 'Lease' },
    where,
    ({ object }) => {
      if (object.spec?.holderIdentity) renewals.push(Date.parse(object.spec.renewTime));
    },
  );
  let working = true;
  const probe = async (): Promise<void> => {
    for (let scrapedAt = performance.now(); working; await sleep(PROBE_EVERY_MS)) {
      if (!operator.running) continue;
      await operator.address('probes');
      health.slowestProbeMs = Math.max(health.slowestProbeMs, await timed(() => operator.probe('/healthz')));
      if (performance.now() - scrapedAt < SCRAPE_EVERY_MS) continue;
      scrapedAt = performance.now();
      await operator.metrics();
    }
  };
  const [result] = await Promise.all([work().finally(() => (working = false)), probe()]);
  watch.stop();
  if (renewals.length < 2) throw new Error('The Lease was not seen to be renewed.');
  const gaps = renewals.slice(1).map((at, index) => at - renewals[index]!);
  health.longestBetweenRenewalsMs = Math.max(health.longestBetweenRenewalsMs, ...gaps);
  return result;
}

function measure(count: number): Promise<Run> {
  return Stack.with({ policy: true }, async (stack) => {
    const users = await stack.createUsers(count);
    const health = { slowestProbeMs: 0, longestBetweenRenewalsMs: 0 };
    const memory = (): number => ownMemoryMiB(stack.operatorProcess.process!.pid);
    const { seconds } = await watchingHealth(stack, health, () => issueWaiting(stack, users));
    const memoryWhileIssuing = memory();
    console.error(`  ${fixed(count)} users issued in ${fixed(seconds)} s, with ${fixed(memoryWhileIssuing)} MiB`);
    await stack.operatorProcess.stop();
    const { checkedMs, writes } = await watchingHealth(stack, health, () => restart(stack));
    if (writes > 0) throw new Error(`The restart made ${writes} writes.`);
    return { ...health, seconds, restartSeconds: checkedMs / 1000, memoryMiB: Math.max(memoryWhileIssuing, memory()) };
  });
}

export async function hundredThousandUsers(report: Report): Promise<void> {
  const [few, many] = [await measure(FEW), await measure(MANY)];
  const growth = (what: string, field: keyof Run, unit: string): void => {
    const [work, result] = [`100,000 users against 10,000: ${what}`, ratioOf([many[field], few[field]], unit)];
    report(work, result, `${MOST_GROWTH} times`, many[field] <= MOST_GROWTH * few[field]);
  };
  growth('first issue', 'seconds', 's');
  growth('restart', 'restartSeconds', 's');
  growth('own memory', 'memoryMiB', 'MiB');
  const { slowestProbeMs: probeMs, longestBetweenRenewalsMs: renewalMs } = many;
  report('100,000 users: slowest probe', `${fixed(probeMs / 1000, 1)} s`, 'under 5 s', probeMs < PROBE_TIMEOUT_MS);
  const renewal = `${fixed(renewalMs / 1000, 1)} s at most`;
  report('100,000 users: between Lease renewals', renewal, 'under 10 s', renewalMs < RENEW_DEADLINE_MS);
}
