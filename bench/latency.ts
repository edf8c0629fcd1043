// One change at a time.
import { EventEmitter, once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { KubeObject } from '../test/testbed/objects.ts';
import { bodiesOf, startWatchingFloor } from './floor.ts';
import { policyLabel } from './issuing.ts';
import { Stack, timed } from './stack.ts';
import { type Report, fixed, median } from './table.ts';

const SAMPLES = 100;
const DELETIONS = 9;
/** Lets the last user's status write finish. */
const PAUSE_MS = 30;
/** Longer than the time for which an account gathers revocations after one. */
const QUIET_MS = 1600;

/** Returns a function that creates a user in the namespace `other`, and gives the milliseconds until its Secret. */
export async function secretTimer(stack: Stack): Promise<(name: string) => Promise<number>> {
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

async function medianOf(count: number, pauseMs: number, measure: (index: number) => Promise<number>): Promise<number> {
  const samples = [];
  for (let index = 0; index < count; index++) {
    await sleep(pauseMs);
    samples.push(await measure(index));
  }
  return median(samples);
}

export async function oneUser(report: Report): Promise<void> {
  for (const policy of [true, false]) {
    await Stack.with({ policy }, async (stack) => {
      await stack.operatorProcess.start();
      await stack.operatorProcess.idle();
      const untilSecret = await secretTimer(stack);
      const user = (index: number) => stack.member(`ours-${index}`, 'other');
      const ours = await medianOf(SAMPLES, PAUSE_MS, (index) => untilSecret(`ours-${index}`));
      const bodies = await bodiesOf(stack, user(0));
      if (policy) {
        const ms = await medianOf(DELETIONS, QUIET_MS, (index) => deleteToClosed(stack, user(index)));
        report('Delete to closed connection, idle', `${fixed(ms)} ms`, 'median under 100 ms', ms < 100);
      }
      await stack.operatorProcess.stop();

      await startWatchingFloor(stack, bodies);
      const floor = await medianOf(SAMPLES, PAUSE_MS, (index) => untilSecret(`bare-${index}`));
      const result = `${fixed(ours / floor, 2)} times: ${fixed(ours, 1)} ms against ${fixed(floor, 1)} ms`;
      report(`Create to Secret, idle, ${policyLabel(policy)}`, result, '1.3 times the floor', ours <= 1.3 * floor);
    });
  }
}
