import { Command } from 'commander';
import manifest from '../package.json' with { type: 'json' };
import { accountServerCommand } from './commands/account-server.ts';
import { backupCommand } from './commands/backup.ts';
import { canICommand } from './commands/can-i.ts';
import { credsCommand } from './commands/creds.ts';
import { describeCommand } from './commands/describe.ts';
import { ExitCode } from './commands/failure.ts';
import { graphCommand } from './commands/graph.ts';
import { importCommand } from './commands/import.ts';
import { loginServerCommand } from './commands/login-server.ts';
import { operatorCommand } from './commands/operator.ts';
import { renderCommand } from './commands/render.ts';
import { restoreCommand } from './commands/restore.ts';
import { rotateCommand } from './commands/rotate.ts';
import { statusCommand } from './commands/status.ts';
import { reportFailure } from './commands/terminal.ts';
import { validateCommand } from './commands/validate.ts';
import { normalizeGoFlags } from './runtime/flags.ts';

const name = process.argv[1]?.endsWith('kubectl-nats_jwt') ? 'kubectl nats-jwt' : 'nats-jwt-operator';
const program = new Command(name).description(manifest.description).version(manifest.version);
program.addCommand(operatorCommand());
program.addCommand(accountServerCommand());
program.addCommand(loginServerCommand());
program.addCommand(importCommand());
program.addCommand(validateCommand());
program.addCommand(renderCommand());
program.addCommand(statusCommand());
program.addCommand(describeCommand());
program.addCommand(canICommand());
program.addCommand(graphCommand());
program.addCommand(credsCommand());
program.addCommand(rotateCommand());
program.addCommand(backupCommand());
program.addCommand(restoreCommand());

/** Commander exits with 1, which scripts would take for a negative answer. */
function setUsageExitCode(command: Command): void {
  command.exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? ExitCode.ok : ExitCode.failure));
  command.commands.forEach(setUsageExitCode);
}
setUsageExitCode(program);

/** The executable that scripts/build.mjs writes calls this. */
export async function main(): Promise<void> {
  try {
    await program.parseAsync(normalizeGoFlags(process.argv, program));
  } catch (error) {
    process.exitCode = reportFailure(error);
    // Lets the output drain, but does not wait for a connection that the failure left open.
    setTimeout(() => process.stdout.write('', () => process.exit()), 200).unref();
  }
}
