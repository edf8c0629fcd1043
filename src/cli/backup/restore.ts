import { keyOf } from '../../common/object-key.ts';
import { unique } from '../../issuance/compare.ts';
import { quote } from '../../jwt/problem.ts';
import { ApiError } from '../../kube/errors.ts';
import { NAMESPACE } from '../../kube/resources.ts';
import { ConnectionError } from '../../kube/transport.ts';
import { type Cluster, withCluster } from '../cluster.ts';
import { CommandError, ExitCode } from '../failure.ts';
import type { InspectFlags } from '../flags.ts';
import { type Style, note, paint, print, printJson, shown, warn } from '../terminal.ts';
import { displayName, readBytes } from '../text.ts';
import { type TlsFlags, tlsFrom } from '../tls-files.ts';
import { applyRestore } from './apply.ts';
import { type KeyFlags, decrypt } from './encryption.ts';
import { gatherEvidence, operatorNameIn } from './evidence.ts';
import { LARGEST_BACKUP, unpack } from './format.ts';
import { findConflicts, planRestore } from './plan.ts';
import { Contents, labelOf, readSnapshot } from './snapshot.ts';
import type { Action, Step } from './steps.ts';

export interface RestoreFlags extends InspectFlags, KeyFlags, TlsFlags {
  dryRun?: boolean;
  server?: string[];
  withoutServers?: boolean;
  revive?: string[];
  reviveUncertain?: boolean;
  fieldManager?: string;
}

const STYLES: Record<Action, Style> = {
  create: 'green',
  complete: 'green',
  unchanged: 'dim',
  keep: 'yellow',
  hold: 'red',
  conflict: 'red',
};

const nameOf = ({ kind, namespace, name }: Step): string => `${kind} ${namespace ? keyOf({ namespace, name }) : name}`;

const REVIVABLE = { user: 'NatsUser', account: 'NatsAccount', provider: 'NatsIdentityProvider' } as const;
const REVIVE_FORMS = 'user/NAMESPACE/NAME, account/NAMESPACE/NAME or provider/NAMESPACE/NAME';

function revivals(backup: Contents, names: string[] = []): Set<string> {
  const labels = names.map((text) => {
    const [, kind, name = ''] = /^(?:nats)?(?:identity)?(user|account|provider)\/(.+)$/i.exec(text) ?? [];
    const objects = kind ? backup.all(REVIVABLE[kind.toLowerCase() as keyof typeof REVIVABLE]) : [];
    const object = objects.find(({ metadata }) => keyOf(metadata) === name);
    if (object) return labelOf(object);
    throw new CommandError(`--revive ${quote(text)} names nothing in the backup; give ${REVIVE_FORMS}`);
  });
  return new Set(labels);
}

async function readTarget(cluster: Cluster, backup: Contents): Promise<Contents> {
  const { objects, secrets, tombstones, namespaces } = backup.snapshot;
  const operators = backup.all('NatsAccount').map((account) => operatorNameIn(backup, account));
  const places = [...[...objects, ...secrets, ...tombstones].map(({ metadata }) => metadata), ...operators];
  const names = unique([...Object.keys(namespaces), ...places.map(({ namespace }) => namespace)]);
  const snapshot = await readSnapshot(
    cluster,
    names,
    secrets.map(({ metadata }) => metadata),
  );
  // A namespace that may not be read is taken to be as the backup has it.
  for (const [name, labels] of Object.entries(namespaces)) {
    if (cluster.isHidden(NAMESPACE, { namespace: '', name })) snapshot.namespaces[name] = labels;
  }
  return new Contents(snapshot);
}

function printSteps(steps: Step[], everything: boolean): void {
  for (const step of steps) {
    const { action, details } = step;
    if (details.length === 0 && (action === 'unchanged' || !everything)) continue;
    print(`${paint(STYLES[action], action.padEnd(9))} ${shown(nameOf(step))}`);
    for (const line of details) print(`            ${shown(line)}`);
  }
}

function report(steps: Step[], createdAt: string, warnings: string[], flags: RestoreFlags): void {
  if (flags.output === 'json') {
    const items = steps.map(({ kind, namespace, name, action, certain, details }) => ({
      kind,
      namespace,
      name,
      action,
      certain,
      details,
    }));
    return printJson({ createdAt, dryRun: flags.dryRun ?? false, items, warnings });
  }
  printSteps(steps, flags.dryRun ?? false);
  const counts = Object.keys(STYLES).flatMap((action) => {
    const count = steps.filter((step) => step.action === action).length;
    return count > 0 ? [`${action} ${count}`] : [];
  });
  print(shown(`Backup of ${createdAt}: ${counts.join(', ')}.${flags.dryRun ? ' Nothing was written.' : ''}`));
  warnings.forEach(warn);
  const held = steps.filter(({ action }) => action === 'hold');
  if (held.length === 0) return;
  note(`What is held back stays out. To bring one back, run again with --revive ${REVIVE_FORMS}.`);
  if (held.some(({ certain }) => !certain))
    note('--revive-uncertain brings back all that are not known to be revoked.');
}

export async function runRestore(file: string, flags: RestoreFlags): Promise<number> {
  const name = displayName(file);
  const tls = await tlsFrom(flags);
  const backup = new Contents(unpack(await decrypt(await readBytes(file, LARGEST_BACKUP), name, flags), name));
  const reviving = { revive: revivals(backup, flags.revive), reviveUncertain: flags.reviveUncertain ?? false };
  return withCluster(flags, async (cluster) => {
    const target = await readTarget(cluster, backup);
    const conflicts = findConflicts(backup, target);
    if (conflicts.length > 0) {
      report(conflicts, backup.snapshot.createdAt, [], { ...flags, dryRun: true });
      throw new CommandError(
        'a restore never replaces a key; wait for what is being deleted and remove the other objects with their Secrets, or use another cluster',
      );
    }
    const options = { urls: flags.server ?? [], tls, optional: flags.withoutServers ?? false };
    const evidence = await gatherEvidence(backup, target, options);
    const plan = planRestore(backup, target, evidence, reviving, Date.now() / 1000);
    let refused: string[] = [];
    try {
      if (!flags.dryRun) refused = await applyRestore(cluster, plan, flags.fieldManager);
    } catch (error) {
      if (!(error instanceof ApiError || error instanceof ConnectionError)) throw error;
      throw new CommandError(
        `${error.message}\nThe restore is unfinished, and objects may be suspended. Run the same command again to finish it`,
      );
    }
    const steps = [...plan.namespaces, ...plan.secrets, ...plan.tombstones, ...plan.objects];
    report(steps, backup.snapshot.createdAt, evidence.warnings, flags);
    if (refused.length > 0)
      throw new CommandError(`the API server refused these; apply corrected manifests:\n${refused.join('\n')}`);
    return steps.some(({ action }) => action === 'hold') ? ExitCode.negative : ExitCode.ok;
  });
}
