// Random changes under random faults, held against a model. docs/development.md says how to run and read it.
import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Random } from './faults/random.ts';
import { runSteps } from './faults/run.ts';
import { ENOUGH_FOR_ALL, schedule, scheduleWithStorms } from './faults/schedule.ts';
import { wholeNumber } from './faults/variables.ts';

/** What the episodes note once they have seen it happen, and not when they merely set out to cause it. */
const EFFECTS = [
  ...['Secrets refused', 'account status refused', 'user status refused', 'ConfigMaps refused'],
  ...['NatsUser stripped', 'NatsUser stripped unseen', 'NatsAccount stripped unseen'],
  ...['namespace paused', 'rotated when full', 'overflowed'],
  ...['deletion held', 'protected with a server stopped', 'Secret kept', 'message back'],
  ...['revoked credential restored', 'operator deleted'],
  ...['rotated on schedule', 'external user issued'],
];
/** The answers that such a run is sure to have held against the model. */
const ANSWERS = [
  ...(['shared', 'unshared', 'invalidBeyondCeiling', 'externalExpired'] as const),
  ...(['loginsAdmitted', 'loginsRefused', 'loginsClosed'] as const),
];

const changes = wholeNumber('FAULT_STEPS') ?? 45;
const storm = wholeNumber('FAULT_STORM') ?? 0;
const firstSeed = wholeNumber('FAULT_SEED') ?? 1;
const seeds = Array.from({ length: wholeNumber('FAULT_RUNS') ?? 1 }, (_, index) => firstSeed + index);

/** For tools/soak.ts, which names the start of the files' paths. */
function report(ending: string, text: string) {
  if (process.env.FAULT_REPORT) writeFileSync(process.env.FAULT_REPORT + ending, text);
}

test.for(seeds)(
  'NATS enforces what the cluster says, whatever fails on the way (seed %i)',
  { timeout: 300_000 + changes * (5000 + storm * 500) },
  async (seed) => {
    const random = new Random(`setting ${seed}`);
    const tally = await runSteps(storm > 0 ? scheduleWithStorms(seed, changes, storm) : schedule(seed, changes), {
      title: `FAULT_SEED=${seed} FAULT_STEPS=${changes} FAULT_STORM=${storm}`,
      ...{ dedicated: true, admissionPolicy: random.chance(50), syncInterval: random.pick(['2s', '2m']) },
      leaseSeconds: wholeNumber('FAULT_LEASE_SECONDS'),
      silenceSeconds: wholeNumber('FAULT_SILENCE_SECONDS'),
      onSettled: (faults) => report('.json', JSON.stringify(faults)),
      onFailed: (story) => report('.story', story),
    });
    if (storm > 0 || process.env.FAULT_TRACE) console.info(JSON.stringify(tally));
    expect(tally.admitted).toBeGreaterThan(0);
    expect(tally.carried + tally.blocked).toBeGreaterThan(0);
    if (changes >= 20) expect(tally.refused).toBeGreaterThan(tally.open);
    if (storm > 0) return;
    if (changes > 0) expect(tally.droppedOperatorKeys).toBeGreaterThan(0);
    if (changes < ENOUGH_FOR_ALL) return;
    expect(EFFECTS.filter((effect) => !tally.happened[effect])).toEqual([]);
    expect(ANSWERS.filter((answer) => tally[answer] === 0)).toEqual([]);
  },
);
