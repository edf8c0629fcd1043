import { Command } from 'commander';
import type { RotateFlags } from './credentials/rotate.ts';
import { durationOption } from './duration-option.ts';
import { addInspectOptions } from './flags.ts';

export function rotateCommand(): Command {
  const command = new Command('rotate')
    .description('Ask the operator for a new key for a user, and wait until its Secret has it.')
    .argument('<user>', 'NAME or NAMESPACE/NAME of a NatsUser')
    .option('--wait-revoked', 'also wait until the old key is revoked, which takes revokeAfter')
    .addOption(durationOption('--timeout', 'how long to wait', { usual: '5m', least: '1s', most: '25h' }));
  return addInspectOptions(command).action(async (user: string, flags: RotateFlags) => {
    const { runRotate } = await import('./credentials/rotate.ts');
    process.exitCode = await runRotate(user, flags);
  });
}
