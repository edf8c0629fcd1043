// One change at a time.
import { EventEmitter, once } from 'node:events';
import { watch } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { KubeObject } from '../test/testbed/objects.ts';
import { policyLabel } from './issuing.ts';
import { type Pair, withPair } from './pair.ts';
import { type Stack, timed } from './stack.ts';
import { type Report, median, ratioOf } from './table.ts';

const SAMPLES = 100;
const DELETIONS = 41;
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

/** Milliseconds from the request to delete a user. */
interface Deletion {
  /** Until a server has stored the account's new JWT. The rest is that server's own work. */
  stored: number;
  closed: number;
}

export async function timeDeletion(stack: Stack, user: KubeObject): Promise<Deletion> {
  const connection = await stack.nats.connect(await stack.creds(user), { reconnect: false });
  const late = async () => {
    await sleep(120_000, undefined, { ref: false });
    throw new Error(`The connection of ${user.metadata.name} stayed open.`);
  };
  const resolvers = [0, 1, 2].map((index) => watch(stack.nats.server(index).resolverDirectory));
  const [stored, closed] = await Promise.all([
    timed(() => Promise.race(resolvers.map((resolver) => once(resolver, 'change')))),
    timed(() => Promise.all([Promise.race([connection.closed(), late()]), stack.admin.delete(user)])),
  ]);
  for (const resolver of resolvers) resolver.close();
  return { stored, closed };
}

/** The builds alternate, so that a machine whose speed drifts treats them alike. */
async function takeTurns<Sample>(
  count: number,
  pauseMs: number,
  measure: (side: 0 | 1, index: number) => Promise<Sample>,
): Promise<Pair<Sample[]>> {
  const samples: Pair<Sample[]> = [[], []];
  for (let index = 0; index < count; index++) {
    for (const side of [0, 1] as const) {
      await sleep(pauseMs);
      samples[side].push(await measure(side, index));
    }
  }
  return samples;
}

const mediansOf = ([ours, theirs]: Pair<number[]>): Pair<number> => [median(ours), median(theirs)];

/** `userAt` gives the user to delete, by its place among the deletions. */
export async function reportDeletions(
  report: Report,
  work: string,
  stacks: Pair<Stack>,
  userAt: (side: 0 | 1, index: number) => KubeObject,
): Promise<void> {
  const [ours, theirs] = await takeTurns(DELETIONS, QUIET_MS / 2, (side, index) =>
    timeDeletion(stacks[side], userAt(side, index)),
  );
  const compare = (label: string, field: keyof Deletion): void => {
    const ms = mediansOf([ours.map((each) => each[field]), theirs.map((each) => each[field])]);
    report(label, ratioOf(ms, 'ms'), `${NOISE} times the release`, ms[0] <= NOISE * ms[1]);
  };
  compare(`Delete to closed connection, ${work}`, 'closed');
  compare('Of that, until a server has the JWT', 'stored');
}

export async function oneUser(report: Report): Promise<void> {
  for (const policy of [true, false]) {
    await withPair({ policy }, async (stacks) => {
      for (const { operatorProcess } of stacks) await (await operatorProcess.start()).idle();
      const timers = await Promise.all(stacks.map(secretTimer));
      const ms = mediansOf(await takeTurns(SAMPLES, PAUSE_MS, (side, index) => timers[side]!(`user-${index}`)));
      report(`Create to Secret, idle, ${policyLabel(policy)}`, ratioOf(ms, 'ms', 1));
      if (!policy) return;
      await reportDeletions(report, 'idle', stacks, (side, index) => stacks[side].member(`user-${index}`, 'other'));
    });
  }
}
