import { Command } from 'commander';
import { type ServerFlags, addServerOptions } from './connections/flags.ts';
import { type ChainFlags, addChainOptions, addInspectOptions } from './flags.ts';

export function describeCommand(): Command {
  const command = new Command('describe')
    .description('Explain an object, a JWT or a creds file, with its chain of trust. Shows no seed and no JWT.')
    .argument('<what>', 'KIND/NAME or KIND, such as user/alice; or a file, a JWT, or - for standard input')
    .argument('[name]', "the object's name, after a KIND");
  addInspectOptions(addServerOptions(addChainOptions(command)));
  return command.action(async (what: string, name: string | undefined, flags: ChainFlags & ServerFlags) => {
    const { runDescribe } = await import('./inspect/describe.ts');
    process.exitCode = await runDescribe(what, name, flags);
  });
}
