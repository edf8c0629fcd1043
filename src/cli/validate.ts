import { Command } from 'commander';
import { addManifestOptions } from './manifests/options.ts';
import type { ValidateFlags } from './validate/run.ts';

export function validateCommand(): Command {
  const command = new Command('validate').description('Check manifests as the operator would, with no cluster.');
  return addManifestOptions(command).action(async (paths: string[], flags: ValidateFlags) => {
    const { runValidate } = await import('./validate/run.ts');
    process.exitCode = await runValidate(paths, flags);
  });
}
