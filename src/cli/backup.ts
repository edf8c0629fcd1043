import { Command, Option } from 'commander';
import { addClusterOptions } from '../process/flags.ts';
import type { BackupFlags } from './backup/backup.ts';
import { repeated } from './flags.ts';

export function backupCommand(): Command {
  const command = new Command('backup')
    .description('Save objects, keys and revocations in one file, encrypted in the age format.')
    .argument('<file>', 'the file to write; - is standard output')
    .option('-n, --namespace <name>', 'only this namespace; may be repeated (default: all)', repeated)
    .addOption(
      new Option('--passphrase-file <file>', 'the passphrase (default: NATS_BACKUP_PASSPHRASE, or a prompt)').conflicts(
        ['recipient', 'recipientsFile'],
      ),
    )
    .option('-r, --recipient <key>', 'encrypt to this age public key instead; may be repeated', repeated)
    .option('-R, --recipients-file <file>', 'the same, with one key to a line', repeated)
    .option('--armor', 'write text instead of binary')
    .option('--force', 'replace the file if it exists');
  return addClusterOptions(command).action(async (file: string, flags: BackupFlags) => {
    const { runBackup } = await import('./backup/backup.ts');
    process.exitCode = await runBackup(file, flags);
  });
}
