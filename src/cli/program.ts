import { Command } from 'commander';
import manifest from '../../package.json' with { type: 'json' };
import { quote } from '../jwt/problem.ts';
import { accountServerCommand } from './account-server.ts';
import { backupCommand } from './backup.ts';
import { canICommand } from './can-i.ts';
import { completionCommand } from './completion.ts';
import { connectionsCommand } from './connections.ts';
import { credsCommand } from './creds.ts';
import { describeCommand } from './describe.ts';
import { diffCommand } from './diff.ts';
import { addExamples } from './examples.ts';
import { graphCommand } from './graph.ts';
import { importCommand } from './import.ts';
import { loginServerCommand } from './login-server.ts';
import { operatorCommand } from './operator.ts';
import { renderCommand } from './render.ts';
import { restoreCommand } from './restore.ts';
import { rotateCommand } from './rotate.ts';
import { statusCommand } from './status.ts';
import { validateCommand } from './validate.ts';

/** The commands, under the headings of `--help`. */
const GROUPS: Record<string, (() => Command)[]> = {
  'Work with manifests:': [validateCommand, diffCommand, renderCommand, importCommand],
  'Look at a cluster:': [statusCommand, describeCommand, canICommand, connectionsCommand, graphCommand],
  'Look after credentials and keys:': [credsCommand, rotateCommand, backupCommand, restoreCommand],
  'Run as a service:': [operatorCommand, accountServerCommand, loginServerCommand],
  'Other commands:': [completionCommand],
};

/** Commander's own reads one word only, so `help import nsc` would show the help of `import`. */
function helpCommand(program: Command): Command {
  const subcommand = (parent: Command, word: string): Command =>
    parent.commands.find((each) => each.name() === word) ??
    parent.error(`error: unknown command ${quote(word)}; --help lists the commands`);
  return new Command('help')
    .description("Show a command's flags and examples.")
    .argument('[command...]', 'a command, and its subcommand if it has any')
    .action((words: string[]) => words.reduce(subcommand, program).help());
}

export function createProgram(name: string): Command {
  const program = new Command(name).description(manifest.description).version(manifest.version);
  for (const [heading, commands] of Object.entries(GROUPS)) {
    program.commandsGroup(heading);
    for (const command of commands) program.addCommand(command());
  }
  // With each command's arguments beside its name, the descriptions would not fit a terminal.
  program.configureHelp({ subcommandTerm: (command) => command.name() });
  program.addCommand(helpCommand(program));
  addExamples(program);
  return program;
}
