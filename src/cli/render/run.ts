import { join } from 'node:path';
import type { NatsAccount } from '../../api/account.ts';
import { ACCOUNT, OPERATOR, USER } from '../../api/kinds.ts';
import { SecretKey } from '../../api/names.ts';
import { sameName } from '../../api/objects.ts';
import type { NatsOperator } from '../../api/operator.ts';
import { keyOf } from '../../common/object-key.ts';
import { isExternal } from '../../issuance/views/external-account.ts';
import { MemoryCluster } from '../../memory-cluster/memory-cluster.ts';
import type { MemoryWorld } from '../../memory-cluster/memory-world.ts';
import { growHeapSlowly } from '../../process/memory.ts';
import { CommandError, ExitCode } from '../failure.ts';
import { counted, formatFinding } from '../manifests/findings.ts';
import { type Input, type Manifest, readInput } from '../manifests/manifests.ts';
import { valueAt } from '../manifests/yaml.ts';
import { note, print, printable, progress } from '../terminal.ts';
import { check } from '../validate/check.ts';
import type { ValidateFlags } from '../validate/run.ts';
import { removeStale, update, updateAll } from './folder.ts';
import { type History, withCurrentJwts } from './history.ts';
import { withLock } from './lock.ts';
import { LONGEST_USER_NAME, outputFiles, preloadedAccounts } from './output.ts';
import { type PushFlags, push, pushTarget } from './push.ts';
import { STATE_FILE, formatState, loadState } from './state.ts';

export interface RenderFlags extends ValidateFlags, PushFlags {
  out: string;
}

/** What is wrong only for a folder of files. Returns the one operator. */
function checkForFolder({ objects, findings }: Input, earlier: NatsOperator | undefined): Manifest | undefined {
  const [operator, ...others] = [...objects.values()].filter(({ kind }) => kind === OPERATOR);
  const path = ['metadata', 'name'];
  for (const { source } of others) {
    findings.add('error', source, { path, message: 'one auth.conf has one operator; render each into its own folder' });
  }
  if (operator && earlier && others.length === 0 && !sameName(operator.metadata, earlier.metadata)) {
    const message = `the folder holds the keys of ${keyOf(earlier.metadata)}; use that name and namespace, or another folder`;
    findings.add('error', operator.source, { path, message });
  }
  if (operator && valueAt(operator.spec, ['resolver', 'type']) === 'cache') {
    const message = 'a cache forgets preloaded accounts unless a full resolver is in its cluster; use full or memory';
    findings.add('warning', operator.source, { path: ['spec', 'resolver', 'type'], message });
  }
  for (const { kind, metadata, source } of objects.values()) {
    if (kind !== USER || metadata.name.length <= LONGEST_USER_NAME) continue;
    findings.add('error', source, { path, message: `must be at most ${LONGEST_USER_NAME} characters to name a file` });
  }
  return operator;
}

/** Prints the findings, and throws if they forbid writing. */
function requireSound({ findings }: Input, strict = false): void {
  for (const finding of findings.list()) note(formatFinding(finding));
  if (findings.count('error') > 0 || (strict && findings.count('warning') > 0)) {
    throw new CommandError(`${findings.summary}; nothing was written`, ExitCode.negative);
  }
}

/** Returns whether auth.conf changed. */
async function writeFolder(
  dir: string,
  world: MemoryWorld,
  operator: NatsOperator | undefined,
  history: History,
): Promise<boolean> {
  const files = outputFiles(world, operator);
  // A key is on disk before anything that it has signed.
  await update(join(dir, STATE_FILE), formatState(world, history), { secret: true });
  const changed = await updateAll(dir, files);
  const removed = await removeStale(dir, files);
  const accounts = counted(world.objectsOf(ACCOUNT).list().length, 'account');
  const users = counted(world.objectsOf(USER).list().length, 'user');
  const outcome =
    changed.length + removed === 0
      ? 'nothing changed'
      : `${counted(changed.length, 'file')} written, ${removed} removed`;
  print(`Rendered ${accounts} and ${users} into ${printable(dir)}: ${outcome}.`);
  return changed.includes(SecretKey.authConf);
}

function adviceAfterChange(dir: string, operator: NatsOperator, earlier: NatsOperator | undefined): string {
  if (!earlier) return `Start a server with: nats-server -c ${join(dir, SecretKey.authConf)}`;
  if (earlier.status.jwt !== operator.status.jwt) return 'The operator JWT changed: restart the servers.';
  return operator.spec.resolver?.type === 'memory'
    ? 'Reload or restart the servers to apply the changes.'
    : 'Restart the servers, or run this again with --push, to apply the changes. A reload is not enough.';
}

/** Returns the exit code. */
export async function runRender(paths: string[], flags: RenderFlags): Promise<number> {
  const { out: dir } = flags;
  if (dir === '') throw new CommandError('give --out a folder');
  const target = await pushTarget(flags);
  growHeapSlowly();
  const input = await readInput(paths, flags.namespace, [dir, join(dir, STATE_FILE)]);

  return withLock(dir, async () => {
    const shown = progress('Issuing');
    const cluster = new MemoryCluster({ onProgress: shown.update, frugal: true });
    const { world } = cluster;
    const historyBefore = await loadState(dir, world);
    const [earlier] = world.operators();
    const accountsBefore = preloadedAccounts(world);
    const declared = checkForFolder(input, earlier);
    // Under another operator, all that the folder holds would only add noise to that one error.
    const continues = !earlier || (declared && sameName(declared.metadata, earlier.metadata));
    check(input, continues ? cluster : new MemoryCluster(), { forCluster: false });
    shown.finish();
    requireSound(input, flags.strict);
    const operator = declared && world.operator(declared.metadata);
    const onlyCreds = !earlier && !target && world.objectsOf<NatsAccount>(ACCOUNT).list().some(isExternal);
    if (!operator && !onlyCreds)
      throw new CommandError('the input has no NatsOperator; nothing was written', ExitCode.negative);

    const history = withCurrentJwts(historyBefore, world);
    const confChanged = await writeFolder(dir, world, operator, history);
    for (const [key, { object, tombstone }] of preloadedAccounts(world)) {
      if (tombstone && !accountsBefore.get(key)?.tombstone) print(`NatsAccount ${object} is gone, and is locked out.`);
    }
    if (!operator) return ExitCode.ok;
    // Under the lock, so that an older run cannot push after a newer one.
    if (target) print(await push(world, operator, history, target));
    else if (confChanged) note(adviceAfterChange(dir, operator, earlier));
    return ExitCode.ok;
  });
}
