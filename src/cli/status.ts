import { Command, InvalidArgumentError } from 'commander';
import { durationSeconds } from '../api/units.ts';
import { addInspectOptions } from './flags.ts';
import type { StatusFlags } from './inspect/status.ts';

function parseSpan(text: string): number {
  const seconds = durationSeconds(text);
  if (seconds === undefined) throw new InvalidArgumentError('Give a duration such as 12h or 7d.');
  return seconds;
}

export function statusCommand(): Command {
  const command = new Command('status')
    .description('Show operators, accounts, users and providers as a tree, with readiness, delivery and expiry.')
    .option('--expiring <duration>', 'only what expires within this time, such as 7d', parseSpan);
  return addInspectOptions(command, { all: true }).action(async (flags: StatusFlags) => {
    const { runStatus } = await import('./inspect/status.ts');
    process.exitCode = await runStatus(flags);
  });
}
