// `validate` and `render` on 10,000 users. Both builds run at once, so that a busy machine slows them alike.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { dump } from 'js-yaml';
import { natsApiVersion } from '../test/testbed/objects.ts';
import { run, temporaryDirectory } from '../test/testbed/process.ts';
import { type Build, baselineBuild, currentBuild } from './builds.ts';
import { TEAMS, memberSpec } from './stack.ts';
import { type Report, fixed, ratioOf } from './table.ts';

const USERS = 10_000;
const CPU_TARGET = 1 / 3;
const MEMORY_TARGET = 1 / 2;
/** Preloaded, because /proc forgets a process when it ends. */
const NOTE_USAGE = `process.on('exit', () =>
  require('node:fs').writeFileSync(__dirname + '/usage.json', JSON.stringify(process.resourceUsage())));`;

interface Usage {
  seconds: number;
  mebibytes: number;
}

function manifest(kind: string, namespace: string, name: string, spec: object): object {
  return { apiVersion: natsApiVersion, kind, metadata: { name, namespace }, spec };
}

/** The same as `Stack.member`, which needs a control plane. */
function member(index: number): object {
  const name = `user-${String(index).padStart(5, '0')}`;
  return manifest('NatsUser', TEAMS[index % TEAMS.length]!, name, {
    accountRef: { name: 'app', namespace: 'nats' },
    limits: { subs: -1, data: -1, payload: -1 },
    ...memberSpec(name),
  });
}

function writeManifests(): { documents: string; list: string } {
  const account = { operatorRef: { name: 'root' }, ruleRef: { name: 'default-account' }, allowedUserNamespaces: TEAMS };
  const items = [
    manifest('NatsOperator', 'nats', 'root', {}),
    manifest('NatsAccount', 'nats', 'app', account),
    ...Array.from({ length: USERS }, (_, index) => member(index)),
  ];
  const folder = temporaryDirectory('manifests');
  const [documents, list] = [join(folder, 'documents.yaml'), join(folder, 'list.yaml')];
  writeFileSync(documents, items.map((item) => dump(item)).join('---\n'));
  writeFileSync(list, dump({ apiVersion: 'v1', kind: 'List', items }));
  return { documents, list };
}

/** Without the image's flags, as people run these commands on their own machines. */
async function usageOf({ bundle }: Build, args: string[]): Promise<Usage> {
  const cwd = temporaryDirectory('offline');
  const preload = join(cwd, 'note-usage.cjs');
  writeFileSync(preload, NOTE_USAGE);
  await run(process.execPath, ['--require', preload, bundle, ...args], { cwd });
  const usage: NodeJS.ResourceUsage = JSON.parse(readFileSync(join(cwd, 'usage.json'), 'utf8'));
  return { seconds: (usage.userCPUTime + usage.systemCPUTime) / 1e6, mebibytes: usage.maxRSS / 1024 };
}

export async function offlineCommands(report: Report): Promise<void> {
  const [current, baseline] = await Promise.all([currentBuild(), baselineBuild()]);
  const { documents, list } = writeManifests();
  const commands = {
    [`validate, ${fixed(USERS)} users`]: ['validate', documents],
    [`validate, ${fixed(USERS)} users in one List`]: ['validate', list],
    [`render, ${fixed(USERS)} users`]: ['render', documents, '--out', 'out'],
  };
  for (const [work, args] of Object.entries(commands)) {
    const [ours, theirs] = await Promise.all([usageOf(current, args), usageOf(baseline, args)]);
    const compare = (what: string, field: keyof Usage, target: number, unit: string, digits = 0): void => {
      const result = ratioOf([ours[field], theirs[field]], unit, digits);
      report(`${work}: ${what}`, result, `${fixed(target, 2)} of the release`, ours[field] <= target * theirs[field]);
    };
    compare('CPU', 'seconds', CPU_TARGET, 's', 1);
    compare('peak memory', 'mebibytes', MEMORY_TARGET, 'MiB');
  }
}
