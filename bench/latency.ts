// One change at a time.
import { EventEmitter, once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { KubeObject } from '../test/testbed/objects.ts';
import { sampleBodies, startWatchingFloor } from './floor.ts';
import { policyLabel } from './issuing.ts';
import { Stack, timed } from './stack.ts';
import { type Report, fixed, median } from './table.ts';

const SAMPLES = 100;
const DELETIONS = 9;
/** Lets the last user's status write finish. */
const PAUSE_MS = 30;
/** Longer than the time for which an account gathers revocations after one. */
const QUIET_MS = 1600;

/** Takes a user's name, and gives milliseconds. */
type Measure = (name: string) => Promise<number>;

/** Returns a function that creates a user in the namespace `other`, and gives the milliseconds until its Secret. */
export async function secretTimer(stack: Stack): Promise<Measure> {
  const secrets = new EventEmitter();
  await stack.admin.watch('Secret', { namespace: 'other' }, ({ object }) => secrets.emit(object.metadata.name));
  return (name) =>
    timed(() =>
      Promise.all([
        once(secrets, name, { signal: AbortSignal.timeout(120_000) }),
        stack.admin.create(stack.member(name, 'other')),
      ]),
    );
}

export async function deleteToClosed(stack: Stack, user: KubeObject): Promise<number> {
  const connection = await stack.nats.connect(await stack.creds(user), { reconnect: false });
  const late = async () => {
    await sleep(120_000, undefined, { ref: false });
    throw new Error(`The connection of ${user.metadata.name} stayed open.`);
  };
  return timed(() => Promise.all([Promise.race([connection.closed(), late()]), stack.admin.delete(user)]));
}

/** The measurements alternate, so that a machine whose speed drifts treats them alike. */
async function mediansOf(count: number, pauseMs: number, measures: Measure[]): Promise<number[]> {
  const samples = measures.map((): number[] => []);
  for (let index = 0; index < count; index++) {
    for (const [at, measure] of measures.entries()) {
      await sleep(pauseMs);
      samples[at]!.push(await measure(`user-${index}`));
    }
  }
  return samples.map(median);
}

async function compare(stack: Stack, other: Stack, report: Report): Promise<void> {
  await startWatchingFloor(other, await sampleBodies(other));
  await stack.operatorProcess.start();
  await stack.operatorProcess.idle();
  const timers = [await secretTimer(stack), await secretTimer(other)];
  const [ours, floor] = (await mediansOf(SAMPLES, PAUSE_MS, timers)) as [number, number];
  const result = `${fixed(ours / floor, 2)} times: ${fixed(ours, 1)} ms against ${fixed(floor, 1)} ms`;
  report(`Create to Secret, idle, ${policyLabel(stack.policy)}`, result, '1.3 times the floor', ours <= 1.3 * floor);
}

export async function oneUser(report: Report): Promise<void> {
  for (const policy of [true, false]) {
    await Stack.with({ policy }, async (stack) => {
      await Stack.with({ policy }, (other) => compare(stack, other, report));
      if (!policy) return;
      const untilClosed: Measure = (name) => deleteToClosed(stack, stack.member(name, 'other'));
      const [ms] = (await mediansOf(DELETIONS, QUIET_MS, [untilClosed])) as [number];
      report('Delete to closed connection, idle', `${fixed(ms)} ms`, 'median under 100 ms', ms < 100);
    });
  }
}
