import { Command } from 'commander';
import manifest from '../package.json' with { type: 'json' };
import { accountServerCommand } from './commands/account-server.ts';
import { operatorCommand } from './commands/operator.ts';
import { normalizeGoFlags } from './runtime/flags.ts';

const program = new Command('nats-jwt-operator').description(manifest.description).version(manifest.version);
program.addCommand(operatorCommand());
program.addCommand(accountServerCommand());

await program.parseAsync(normalizeGoFlags(process.argv, program));
