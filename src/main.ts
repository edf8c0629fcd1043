import { Command } from 'commander';
import manifest from '../package.json' with { type: 'json' };
import { accountServerCommand } from './commands/account-server.ts';

const program = new Command('nats-jwt-operator').description(manifest.description).version(manifest.version);
program.addCommand(accountServerCommand());

await program.parseAsync();
