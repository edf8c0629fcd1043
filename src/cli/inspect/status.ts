import { parseTime } from '../../api/units.ts';
import { keyOf } from '../../common/object-key.ts';
import { warnUnseen, withCluster } from '../cluster.ts';
import { ExitCode } from '../failure.ts';
import type { InspectFlags } from '../flags.ts';
import { note, paint, print, printJson, shown } from '../terminal.ts';
import { relativeTime } from '../time-spans.ts';
import { type TreeNode, expiresBy, narrow, readOverview } from './overview.ts';

export interface StatusFlags extends InspectFlags {
  /** Seconds. */
  expiring?: number;
}

function factsOf({ delivered, expiresAt, renewAt }: TreeNode, now: number): string[] {
  const [end, renewal] = [parseTime(expiresAt), parseTime(renewAt)];
  return [
    delivered && `delivered ${shown(delivered)}`,
    end && `${end > now ? 'expires' : 'expired'} ${relativeTime(end, now)}`,
    renewal && `renews ${relativeTime(renewal, now)}`,
  ].filter((fact) => typeof fact === 'string');
}

function printNode(node: TreeNode, branch: string, indent: string, now: number): void {
  const { kind, ready, reason, message, children } = node;
  const word = ready && reason === 'Issued' ? 'Ready' : reason;
  const state = paint(ready ? 'green' : ready === null ? 'dim' : 'red', shown(word));
  print([`${branch}${kind} ${paint('bold', shown(keyOf(node)))}`, state, ...factsOf(node, now)].join('  '));
  const details = [...(ready === false ? [message] : []), ...node.notices];
  for (const line of details) print(`${indent}${children.length > 0 ? '│' : ' '}   ${paint('yellow', shown(line))}`);
  for (const [index, child] of children.entries()) {
    const last = index === children.length - 1;
    printNode(child, `${indent}${last ? '└── ' : '├── '}`, `${indent}${last ? '    ' : '│   '}`, now);
  }
}

export function runStatus(flags: StatusFlags): Promise<number> {
  return withCluster(flags, async (cluster) => {
    const { expiring } = flags;
    const now = Date.now() / 1000;
    const namespace = flags.allNamespaces ? undefined : cluster.namespace;
    const all = await readOverview(cluster, namespace);
    const tree = expiring === undefined ? all : narrow(all, (node) => expiresBy(node, now + expiring));
    const findings = expiring === undefined ? narrow(tree, ({ ready }) => ready === false) : tree;
    if (flags.output === 'json') {
      printJson({ items: tree, unseen: [...cluster.unseen] });
    } else {
      for (const root of tree) printNode(root, '', '', now);
      const where = namespace ? `namespace ${namespace}` : 'any namespace';
      if (all.length === 0) note(`No operators, accounts, users or providers in ${where}.`);
      else if (tree.length === 0) note(`Nothing in ${where} expires in that time.`);
      warnUnseen(cluster.unseen);
    }
    return findings.length > 0 ? ExitCode.negative : ExitCode.ok;
  });
}
