import { Command } from 'commander';
import { addManifestOptions } from './manifests/options.ts';
import type { RenderFlags } from './render/run.ts';

export function renderCommand(): Command {
  const command = new Command('render')
    .description('Issue everything with no cluster: an auth.conf for nats-server, and a creds file for each user.')
    .requiredOption('--out <dir>', 'where the output goes and the keys are kept; use the same one each time');
  return addManifestOptions(command)
    .option('--push <urls>', 'also deliver the accounts to running servers; URLs separated by commas')
    .option('--nats-ca-file <file>', "for --push: CA of the servers' certificates")
    .option('--nats-cert-file <file>', 'for --push: client certificate, for mutual TLS')
    .option('--nats-key-file <file>', 'for --push: key of the client certificate')
    .action(async (paths: string[], flags: RenderFlags) => {
      const { runRender } = await import('./render/run.ts');
      process.exitCode = await runRender(paths, flags);
    });
}
