import { Command } from 'commander';
import { addManifestOptions } from './input/options.ts';
import type { ValidateFlags } from './offline/run-validate.ts';

export function validateCommand(): Command {
  const command = new Command('validate').description('Check manifests as the operator would, with no cluster.');
  return addManifestOptions(command).action(async (paths: string[], flags: ValidateFlags) => {
    const { runValidate } = await import('./offline/run-validate.ts');
    process.exitCode = await runValidate(paths, flags);
  });
}
