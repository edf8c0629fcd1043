import { Command } from 'commander';
import { type ServerFlags, addServerOptions } from './connections/flags.ts';
import { type InspectFlags, addInspectOptions } from './flags.ts';

export function connectionsCommand(): Command {
  const command = new Command('connections')
    .description("List the open connections of a user, of a namespace's users, or all, and mark replaced JWTs.")
    .argument('[user]', 'NAME or NAMESPACE/NAME of a NatsUser');
  addInspectOptions(addServerOptions(command), { all: true });
  return command.action(async (user: string | undefined, flags: InspectFlags & ServerFlags) => {
    const { runConnections } = await import('./connections/run.ts');
    process.exitCode = await runConnections(user, flags);
  });
}
