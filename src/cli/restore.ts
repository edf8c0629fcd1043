import { Command, Option } from 'commander';
import { addClusterOptions } from '../process/flags.ts';
import type { RestoreFlags } from './backup/restore.ts';
import { repeated } from './flags.ts';

export function restoreCommand(): Command {
  const command = new Command('restore')
    .description('Bring a backup into a cluster, with what the NATS servers have revoked since.')
    .argument('<file>', 'the backup; - is standard input')
    .option('--dry-run', 'show the difference, and write nothing')
    .option('--passphrase-file <file>', 'the passphrase (default: NATS_BACKUP_PASSPHRASE, or a prompt)')
    .option('-i, --identity <file>', 'age secret keys, for a backup made with recipients; may be repeated', repeated)
    .option('--server <url>', "a NATS server to ask; may be repeated (default: the operator's spec.servers)", repeated)
    .option('--tls-ca <file>', "the servers' CA (default: from spec.servers.tlsSecretRef)")
    .option('--tls-cert <file>', 'a client certificate for the servers')
    .option('--tls-key <file>', "that certificate's key")
    .option('--without-servers', 'go on if the servers cannot be asked, although revoked users may come back')
    .option(
      '--revive <kind/namespace/name>',
      'restore this user, account or provider that is held back; may be repeated',
      repeated,
    )
    .option('--revive-uncertain', 'restore all that is held back without being known to be revoked')
    .option('--field-manager <name>', 'the tool that will apply the manifests (default: the one that did before)')
    .addOption(new Option('-o, --output <format>', 'output format').choices(['text', 'json']));
  return addClusterOptions(command).action(async (file: string, flags: RestoreFlags) => {
    const { runRestore } = await import('./backup/restore.ts');
    process.exitCode = await runRestore(file, flags);
  });
}
