// `make bench`, or `make bench PARTS="users logins"`. docs/reference/performance.md explains the rows.
import { availableParallelism, cpus, loadavg } from 'node:os';
import { thousandAccounts } from './accounts.ts';
import { thousandUsers } from './issuing.ts';
import { oneUser } from './latency.ts';
import { measureLogins } from './login.ts';
import { scaleWithPolicy, scaleWithoutPolicy } from './scale.ts';
import { schemaCost } from './schema.ts';
import { nodeArgs } from './stack.ts';
import { type Report, type Row, fixed, formatTable, percent } from './table.ts';

async function logins(report: Report): Promise<void> {
  const { calloutPerSecond: rate, floorPerSecond: floor, cpuMsPerLogin } = await measureLogins();
  const result = `${percent(rate / floor)}: ${fixed(rate)}/s against ${fixed(floor)}/s`;
  report('Token logins through the callout', result, '500/s, or half the floor', rate >= Math.min(500, floor / 2));
  report('Token logins: CPU each', `${fixed(cpuMsPerLogin, 2)} ms`);
}

const PARTS: Record<string, (report: Report) => Promise<void>> = {
  scale: scaleWithPolicy,
  users: thousandUsers,
  latency: oneUser,
  accounts: thousandAccounts,
  schema: schemaCost,
  logins,
  'scale-no-policy': scaleWithoutPolicy,
};

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
const unknown = chosen.find((name) => !Object.hasOwn(PARTS, name));
if (unknown !== undefined || process.platform !== 'linux') {
  const parts = Object.keys(PARTS).join(', ');
  console.error(unknown ? `There is no part "${unknown}"; choose from ${parts}.` : 'This reads /proc: use Linux.');
  process.exit(2);
}

console.log(`${availableParallelism()} cores of ${cpus()[0]?.model}, load ${fixed(loadavg()[0]!, 1)}`);
console.log(`Node ${process.version} ${nodeArgs.join(' ')}`);
const rows: Row[] = [];
for (const name of chosen) {
  console.error(`${name}, at ${fixed(performance.now() / 1000)} s`);
  try {
    await PARTS[name]!((work, result, target = '', holds) => {
      console.error(`  ${work}: ${result}`);
      rows.push({ work, target, result, holds });
    });
  } catch (error) {
    console.error(error);
    rows.push({ work: name, target: '', result: 'the measurement failed; see above', holds: false });
    process.exitCode = 1;
  }
}
console.log(`\n${formatTable(rows)}`);
