// Runs the fault test on seed after seed until enough faults have struck, and prints how many of each kind.
import { spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, existsSync, mkdirSync, openSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { FOUND_BY } from '../test/e2e/faults/seeds.ts';
import { wholeNumber } from '../test/e2e/faults/variables.ts';
import { repositoryPath } from '../test/testbed/paths.ts';

type Counts = Record<string, number>;

const DIRECTORY = '.dev/soak';
/** So that a product which fails before any fault does not run for ever. */
const MOST_FAILURES = 20;

const wanted = wholeNumber('FAULTS') ?? 10_000;
const givenSeed = wholeNumber('FAULT_SEED');
const mostRuns = wholeNumber('FAULT_RUNS') ?? (givenSeed === undefined ? Infinity : 1);
const settings = {
  FAULT_STEPS: `${wholeNumber('FAULT_STEPS') ?? 20}`,
  FAULT_STORM: `${wholeNumber('FAULT_STORM') ?? 200}`,
  FAULT_LEASE_SECONDS: `${wholeNumber('FAULT_LEASE_SECONDS') ?? 10}`,
  FAULT_SILENCE_SECONDS: `${wholeNumber('FAULT_SILENCE_SECONDS') ?? 12}`,
};

const replays = givenSeed === undefined ? [...FOUND_BY] : [];
let nextSeed = givenSeed ?? randomInt(1e8);
const seeds: number[] = [];
const failed: number[] = [];
const total: Counts = {};
let interrupted = false;

const sum = (counts: Counts): number => Object.values(counts).reduce((all, count) => all + count, 0);

/** A run that fails counts with the faults that it had come through when things last settled. */
async function run(seed: number): Promise<void> {
  const report = repositoryPath(join(DIRECTORY, String(seed)));
  for (const ending of ['.json', '.story']) rmSync(report + ending, { force: true });
  const log = openSync(`${report}.log`, 'w');
  const env = {
    ...process.env,
    ...settings,
    FAULT_SEED: `${seed}`,
    FAULT_RUNS: '1',
    FAULT_REPORT: report,
    NO_COLOR: '1',
  };
  const args = ['node_modules/vitest/vitest.mjs', 'run', '--project=e2e', 'test/e2e/faults.test.ts'];
  const child = spawn(process.execPath, args, { cwd: repositoryPath(), env, stdio: ['ignore', log, log] });
  const [code] = (await once(child, 'exit')) as [number | null];
  closeSync(log);

  const counts = existsSync(`${report}.json`) ? (JSON.parse(readFileSync(`${report}.json`, 'utf8')) as Counts) : {};
  for (const [kind, count] of Object.entries(counts)) total[kind] = (total[kind] ?? 0) + count;
  const hasFailed = code !== 0 && !interrupted;
  if (hasFailed) failed.push(seed);
  const outcome = hasFailed ? `FAILED, see ${DIRECTORY}/${seed}.log and .story` : code === 0 ? 'ok' : 'interrupted';
  console.log(`Seed ${seed}: ${outcome}; ${sum(counts)} faults, ${sum(total)} in all`);
}

async function work(): Promise<void> {
  while (!interrupted && sum(total) < wanted && seeds.length < mostRuns && failed.length < MOST_FAILURES) {
    const seed = replays.shift() ?? nextSeed++;
    seeds.push(seed);
    await run(seed);
  }
}

// Ctrl-C reaches the runs too, so all that is left to do is to add them up.
process.on('SIGINT', () => (interrupted = true));
mkdirSync(repositoryPath(DIRECTORY), { recursive: true });
const startedAt = Date.now();
await Promise.all(Array.from({ length: wholeNumber('FAULT_JOBS') ?? 4 }, work));

console.log(`\n${sum(total)} faults in ${Math.round((Date.now() - startedAt) / 60_000)} minutes:`);
for (const [kind, count] of Object.entries(total).sort(([, a], [, b]) => b - a)) {
  console.log(`${String(count).padStart(7)}  ${kind}`);
}
console.log(`Seeds: ${seeds.join(' ')}\nFailed: ${failed.join(' ') || 'none'}`);
if (failed.length > 0 || interrupted) process.exitCode = 1;
