import { Command, Option } from 'commander';
import { addClusterOptions } from '../process/flags.ts';
import type { DiffFlags } from './diff/run.ts';
import { parseNamespaces, repeated } from './flags.ts';
import { parseNamespace } from './manifests/options.ts';

const CLUSTER_ONLY = ['selector', 'namespaces', 'kubeconfig', 'context'];

export function diffCommand(): Command {
  const command = new Command('diff')
    .description('Say what applying manifests would change on NATS. It writes nothing and reads no Secret.')
    .argument('<path...>', 'YAML or JSON files, folders of them, or - for standard input')
    .addOption(
      new Option('--against <path>', 'compare with these files, and not with a cluster; can be repeated')
        .argParser(repeated)
        .conflicts(CLUSTER_ONLY),
    )
    .option('--prune', 'objects that the manifests lack count as deleted')
    .option('-l, --selector <labels>', 'for --prune: only objects with these labels, such as team=shop')
    .option(
      '-n, --namespace <name>',
      "namespace of the objects that name none (default: the context's)",
      parseNamespace,
    )
    .option('--namespaces <names>', 'read only these, separated by commas (default: all)', parseNamespaces)
    .addOption(new Option('-o, --output <format>', 'output format').choices(['text', 'json', 'markdown']));
  return addClusterOptions(command).action(async (paths: string[], flags: DiffFlags) => {
    const { runDiff } = await import('./diff/run.ts');
    process.exitCode = await runDiff(paths, flags);
  });
}
