import { Argument, Command } from 'commander';
import { type ChainFlags, addChainOptions, addInspectOptions } from './flags.ts';

export function canICommand(): Command {
  const command = new Command('can-i')
    .description('Tell whether a user may publish or subscribe, and which entry decides.')
    .argument('<user>', 'NAME or NAMESPACE/NAME of a NatsUser, or a creds or JWT file')
    .addArgument(new Argument('<action>', 'what it wants to do').choices(['pub', 'sub']))
    .argument('<subject>', 'the subject; quote one with *, > or $')
    .option('--queue <name>', 'subscribe in this queue group');
  addInspectOptions(addChainOptions(command));
  return command.action(
    async (user: string, action: 'pub' | 'sub', subject: string, flags: ChainFlags & { queue?: string }) => {
      const { runCanI } = await import('./inspect/can-i.ts');
      process.exitCode = await runCanI(user, { action, subject, queue: flags.queue }, flags);
    },
  );
}
