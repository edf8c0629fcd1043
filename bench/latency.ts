// One change at a time.
import { EventEmitter, once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { KubeObject } from '../test/testbed/objects.ts';
import { policyLabel } from './issuing.ts';
import { type Pair, withPair } from './pair.ts';
import { type Stack, timed } from './stack.ts';
import { type Report, median, ratioOf } from './table.ts';

const SAMPLES = 100;
const DELETIONS = 15;
/** An allowance for noise, since the medians are of few samples. */
const NOISE = 1.1;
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

/** The builds alternate, so that a machine whose speed drifts treats them alike. */
async function mediansOf(
  count: number,
  pauseMs: number,
  measure: (side: 0 | 1, index: number) => Promise<number>,
): Promise<Pair<number>> {
  const samples: Pair<number[]> = [[], []];
  for (let index = 0; index < count; index++) {
    for (const side of [0, 1] as const) {
      await sleep(pauseMs);
      samples[side].push(await measure(side, index));
    }
  }
  return [median(samples[0]), median(samples[1])];
}

/** `userAt` gives the user to delete, by its place among the deletions. */
export async function reportDeletions(
  report: Report,
  work: string,
  stacks: Pair<Stack>,
  userAt: (side: 0 | 1, index: number) => KubeObject,
): Promise<void> {
  const ms = await mediansOf(DELETIONS, QUIET_MS / 2, (side, index) =>
    deleteToClosed(stacks[side], userAt(side, index)),
  );
  report(`Delete to closed connection, ${work}`, ratioOf(ms, 'ms'), '1.1 times the release', ms[0] <= NOISE * ms[1]);
}

export async function oneUser(report: Report): Promise<void> {
  for (const policy of [true, false]) {
    await withPair({ policy }, async (stacks) => {
      for (const { operatorProcess } of stacks) await (await operatorProcess.start()).idle();
      const timers = await Promise.all(stacks.map(secretTimer));
      const ms = await mediansOf(SAMPLES, PAUSE_MS, (side, index) => timers[side]!(`user-${index}`));
      report(`Create to Secret, idle, ${policyLabel(policy)}`, ratioOf(ms, 'ms', 1));
      if (!policy) return;
      await reportDeletions(report, 'idle', stacks, (side, index) => stacks[side].member(`user-${index}`, 'other'));
    });
  }
}
