// `make bench`, or `make bench PARTS="users logins"`. docs/reference/performance.md explains the rows.
import { availableParallelism, cpus, loadavg } from 'node:os';
import { thousandAccounts } from './accounts.ts';
import { currentBuild, nodeArgsOf } from './builds.ts';
import { hundredThousandUsers } from './huge.ts';
import { cpuPerUser, thousandUsers } from './issuing.ts';
import { oneUser } from './latency.ts';
import { measureLogins } from './login.ts';
import { offlineCommands } from './offline.ts';
import { tenThousandUsers } from './scale.ts';
import { type Report, type Row, fixed, formatTable, percent } from './table.ts';

async function logins(report: Report): Promise<void> {
  const { calloutPerSecond: rate, floorPerSecond: floor, cpuMsPerLogin } = await measureLogins();
  const result = `${percent(rate / floor)}: ${fixed(rate)}/s against ${fixed(floor)}/s`;
  report('Token logins through the callout', result, '500/s, or half the floor', rate >= Math.min(500, floor / 2));
  report('Token logins: CPU each', `${fixed(cpuMsPerLogin, 2)} ms`);
}

type Part = (report: Report) => Promise<void>;

const USUAL: Record<string, Part> = {
  scale: tenThousandUsers,
  users: thousandUsers,
  latency: oneUser,
  accounts: thousandAccounts,
  offline: offlineCommands,
  logins,
};
const PARTS: Record<string, Part> = { ...USUAL, cpu: cpuPerUser, huge: hundredThousandUsers };

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(USUAL);
const unknown = chosen.find((name) => !Object.hasOwn(PARTS, name));
if (unknown !== undefined || process.platform !== 'linux') {
  const parts = Object.keys(PARTS).join(', ');
  console.error(unknown ? `There is no part "${unknown}"; choose from ${parts}.` : 'This reads /proc: use Linux.');
  process.exit(2);
}

console.log(`${availableParallelism()} cores of ${cpus()[0]?.model}, load ${fixed(loadavg()[0]!, 1)}`);
console.log(`Node ${process.version} ${nodeArgsOf(await currentBuild()).join(' ')}`);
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
