import { Command } from 'commander';
import type { CredsFlags } from './credentials/creds.ts';
import { addInspectOptions } from './flags.ts';

export function credsCommand(): Command {
  const command = new Command('creds')
    .description("Write a user's creds file, or a context for the nats CLI.")
    .argument('<user>', 'NAME or NAMESPACE/NAME of a NatsUser')
    .option('--out <file>', 'where to write it; - is standard output (default: NAME.creds)')
    .option('--nats-context <name>', 'write a context for the nats CLI, with the creds file in its folder')
    .option('--server <url>', "the context's server (default: the operator's spec.servers)")
    .option('--seed <file>', 'the seed of a user with spec.publicKey')
    .option('--force', "replace a file or context that is not this user's");
  return addInspectOptions(command).action(async (user: string, flags: CredsFlags) => {
    const { runCreds } = await import('./credentials/creds.ts');
    process.exitCode = await runCreds(user, flags);
  });
}
