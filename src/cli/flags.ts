// The flags that several commands have. Those that kubectl has too mean the same here.
import { type Command, InvalidArgumentError, Option } from 'commander';
import { namespaceName } from '../api/fields.ts';
import { addClusterOptions } from '../process/flags.ts';

export interface ClusterFlags {
  kubeconfig?: string;
  context?: string;
}

export interface InspectFlags extends ClusterFlags {
  namespace?: string;
  allNamespaces?: boolean;
  output?: 'text' | 'json';
}

export interface ChainFlags extends InspectFlags {
  trust?: string[];
  offline?: boolean;
}

export const repeated = (value: string, earlier: string[] = []): string[] => [...earlier, value];

export function addInspectOptions(command: Command, { all = false } = {}): Command {
  command.option('-n, --namespace <name>', "namespace (default: the context's)");
  if (all) command.option('-A, --all-namespaces', 'every namespace');
  command.addOption(new Option('-o, --output <format>', 'output format').choices(['text', 'json']));
  return addClusterOptions(command);
}

export function addChainOptions(command: Command): Command {
  return command
    .option('--trust <file>', 'for a file: take account and operator JWTs from here, such as an auth.conf', repeated)
    .option('--offline', 'for a file: do not look for its account in a cluster');
}

export function parseNamespaces(text: string): string[] | undefined {
  const namespaces = text.split(',').flatMap((name) => name.trim() || []);
  if (!namespaces.every((name) => namespaceName.safeParse(name).success)) {
    throw new InvalidArgumentError('Give namespace names separated by commas, such as nats,team-a.');
  }
  return namespaces;
}
