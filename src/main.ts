import { Command } from 'commander';
import manifest from '../package.json' with { type: 'json' };
import { accountServerCommand } from './commands/account-server.ts';
import { importCommand } from './commands/import.ts';
import { loginServerCommand } from './commands/login-server.ts';
import { operatorCommand } from './commands/operator.ts';
import { renderCommand } from './commands/render.ts';
import { ExitCode, reportFailure } from './commands/terminal.ts';
import { validateCommand } from './commands/validate.ts';
import { normalizeGoFlags } from './runtime/flags.ts';

const program = new Command('nats-jwt-operator').description(manifest.description).version(manifest.version);
program.addCommand(operatorCommand());
program.addCommand(accountServerCommand());
program.addCommand(loginServerCommand());
program.addCommand(importCommand());
program.addCommand(validateCommand());
program.addCommand(renderCommand());

/** Commander exits with 1, which scripts would take for a negative answer. */
function setUsageExitCode(command: Command): void {
  command.exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? ExitCode.ok : ExitCode.failure));
  command.commands.forEach(setUsageExitCode);
}
setUsageExitCode(program);

try {
  await program.parseAsync(normalizeGoFlags(process.argv, program));
} catch (error) {
  process.exitCode = reportFailure(error);
  // Lets the output drain, but does not wait for a connection that the failure left open.
  setTimeout(() => process.stdout.write('', () => process.exit()), 200).unref();
}
