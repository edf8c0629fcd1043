import { Command } from 'commander';
import { type InspectFlags, addInspectOptions } from './flags.ts';

export function graphCommand(): Command {
  const command = new Command('graph').description('Draw which accounts share what with whom, as a Mermaid flowchart.');
  return addInspectOptions(command, { all: true }).action(async (flags: InspectFlags) => {
    const { runGraph } = await import('./inspect/graph.ts');
    process.exitCode = await runGraph(flags);
  });
}
