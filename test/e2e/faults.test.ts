// Random changes under random faults, held against a model. docs/development.md says how to run and read it.
import { randomInt } from 'node:crypto';
import { expect, test } from 'vitest';
import { Random } from './faults/random.ts';
import { runSteps } from './faults/run.ts';
import { ENOUGH_FOR_ALL, schedule } from './faults/schedule.ts';

/** What the episodes note once they have seen it happen, and not when they merely set out to cause it. */
const EFFECTS = [
  ...['Secrets refused', 'account status refused', 'user status refused', 'ConfigMaps refused'],
  ...['NatsUser stripped', 'NatsUser stripped unseen', 'NatsAccount stripped unseen'],
  ...['namespace paused', 'rotated when full', 'overflowed'],
  ...['deletion held', 'protected with a server stopped', 'Secret kept', 'message back'],
  ...['revoked credential restored', 'operator deleted'],
];

function wholeNumber(variable: string) {
  const text = process.env[variable];
  if (text && !/^\d{1,9}$/.test(text)) throw new Error(`${variable} is "${text}": give a whole number.`);
  return text ? Number(text) : undefined;
}

const soak = process.env.SOAK === '1';
const changes = wholeNumber('FAULT_STEPS') ?? (soak ? 280 : 45);
const firstSeed = wholeNumber('FAULT_SEED');
const runs = wholeNumber('FAULT_RUNS') ?? (soak && firstSeed === undefined ? 10 : 1);
const start = firstSeed ?? (soak ? randomInt(1e8) : 1);
const seeds = Array.from({ length: runs }, (_, index) => start + index);

test.for(seeds)(
  'NATS enforces what the cluster says, whatever fails on the way (seed %i)',
  { timeout: 300_000 + changes * 5000 },
  async (seed) => {
    const random = new Random(`setting ${seed}`);
    const title = `FAULT_SEED=${seed} FAULT_STEPS=${changes}`;
    const setting = { admissionPolicy: random.chance(50), syncInterval: random.pick(['2s', '2m']) };
    const tally = await runSteps(schedule(seed, changes), { title, dedicated: true, ...setting });
    if (soak) console.info(title, JSON.stringify(tally));
    expect(tally.admitted).toBeGreaterThan(0);
    expect(tally.carried + tally.blocked).toBeGreaterThan(0);
    if (changes > 0) expect(tally.droppedOperatorKeys).toBeGreaterThan(0);
    if (changes >= 20) expect(tally.refused).toBeGreaterThan(tally.open);
    if (changes >= ENOUGH_FOR_ALL) expect(EFFECTS.filter((effect) => !tally.happened[effect])).toEqual([]);
  },
);
