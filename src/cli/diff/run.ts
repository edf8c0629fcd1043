import { withCluster } from '../cluster.ts';
import { CommandError, ExitCode } from '../failure.ts';
import type { ClusterFlags } from '../flags.ts';
import { counted, formatFinding } from '../manifests/findings.ts';
import { type Input, readInput } from '../manifests/manifests.ts';
import { specProblems } from '../manifests/schema.ts';
import { print, printJson, progress } from '../terminal.ts';
import { toMarkdown, toText } from './format.ts';
import { readLive, selectedIds } from './live.ts';
import { type PreviewOptions, previewOnCluster, previewOnFiles } from './preview.ts';
import type { Report } from './report.ts';

export interface DiffFlags extends ClusterFlags {
  against?: string[];
  prune?: boolean;
  selector?: string;
  namespace?: string;
  namespaces?: string[];
  output?: 'text' | 'json' | 'markdown';
}

/** An object that does not fit its schema is left out, as the API server would refuse it. */
async function readManifests(paths: string[], namespace: string, severity: 'error' | 'warning'): Promise<Input> {
  const input = await readInput(paths, namespace);
  const { findings, objects } = input;
  for (const [id, { kind, spec, source }] of objects) {
    const problems = specProblems(kind, spec);
    for (const problem of problems) findings.add(severity, source, problem);
    if (problems.length > 0) objects.delete(id);
  }
  for (const finding of findings.list()) process.stderr.write(`${formatFinding(finding, process.stderr)}\n`);
  const errors = findings.count('error');
  if (errors > 0) throw new CommandError(`the manifests have ${counted(errors, 'error')}, so nothing is compared`);
  return input;
}

async function readChanged(paths: string[], namespace: string, { prune }: DiffFlags): Promise<Input> {
  const input = await readManifests(paths, namespace, 'error');
  // A wrong path or a failed template must not pass for "nothing would change".
  if (!prune && input.objects.size + input.namespaces.size + input.secrets.size === 0) {
    throw new CommandError('the input has no NatsOperator, NatsAccount, NatsUser, rule or provider; check the path');
  }
  return input;
}

async function reportOn(paths: string[], flags: DiffFlags, options: PreviewOptions): Promise<Report> {
  const { against, namespace = 'default', namespaces, selector } = flags;
  if (against) {
    // The very change may be the repair of a fault in these.
    const earlier = await readManifests(against, namespace, 'warning');
    return previewOnFiles(earlier, await readChanged(paths, namespace, flags), options);
  }
  return withCluster({ ...flags, output: undefined }, async (cluster) => {
    const input = await readChanged(paths, cluster.namespace, flags);
    const unread = [...input.objects].find(([, { metadata }]) => namespaces?.includes(metadata.namespace) === false);
    if (unread) throw new CommandError(`${unread[0]} is outside --namespaces; add its namespace there`);
    const live = await readLive(cluster, namespaces);
    const prunable = selector === undefined ? undefined : await selectedIds(cluster, namespaces, selector);
    const report = previewOnCluster(live, input, { ...options, prunable });
    if (namespaces) report.notes.push(`Only the objects in ${namespaces.join(', ')} are compared.`);
    return report;
  });
}

/** Returns the exit code. */
export async function runDiff(paths: string[], flags: DiffFlags): Promise<number> {
  if (flags.selector !== undefined && !flags.prune)
    throw new CommandError('--selector limits --prune; add that, or leave it out');
  if ([...paths, ...(flags.against ?? [])].filter((path) => path === '-').length > 1) {
    throw new CommandError('standard input can be read only once; put one side into a file');
  }
  const shown = progress('Comparing');
  const report = await reportOn(paths, flags, { now: Date.now() / 1000, prune: flags.prune, onProgress: shown.update });
  shown.finish();
  if (flags.output === 'json') printJson(report);
  else print(flags.output === 'markdown' ? toMarkdown(report) : toText(report));
  return report.changed ? ExitCode.negative : ExitCode.ok;
}
