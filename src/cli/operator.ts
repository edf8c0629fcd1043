import { Command, Option } from 'commander';
import { type ProcessFlags, addProcessOptions, booleanOption } from '../process/flags.ts';
import { favourMemory } from '../process/memory.ts';
import { checkIntervalOption } from './account-server.ts';
import { durationOption } from './duration-option.ts';
import { parseNamespaces } from './flags.ts';

interface Flags extends ProcessFlags {
  namespaces?: string[];
  revokeAfter: number;
  leaderElect: boolean;
  leaderElectLeaseDuration: number;
  checkInterval: number;
}

export function operatorCommand(): Command {
  const command = new Command('operator')
    .description('Run the controllers: keep keys and JWTs in Secrets, and deliver account JWTs to NATS.')
    .addOption(
      new Option('--namespaces <names>', 'only these, separated by commas (default: all)').argParser(parseNamespaces),
    )
    .addOption(
      durationOption('--revoke-after', 'how long a replaced JWT stays valid', {
        usual: '2m',
        least: '0s',
        most: '24h',
      }),
    )
    .addOption(checkIntervalOption())
    .addOption(booleanOption('--leader-elect', 'work only while holding the Lease, so that several replicas can run'))
    .addOption(
      durationOption('--leader-elect-lease-duration', 'how long a standby waits for a silent leader', {
        usual: '15s',
        least: '2s',
        most: '10m',
      }),
    );
  addProcessOptions(command, { metrics: ':8080', probes: ':8081' });
  return command.action(async (flags: Flags) => {
    favourMemory();
    const { startProcess } = await import('../process/process.ts');
    const { runOperator } = await import('../controllers/manager.ts');
    await runOperator(await startProcess({ name: 'operator', flags }), {
      namespaces: flags.namespaces,
      revokeAfter: flags.revokeAfter,
      leaderElect: flags.leaderElect,
      leaseDurationMs: Math.ceil(flags.leaderElectLeaseDuration) * 1000,
      checkIntervalMs: flags.checkInterval * 1000,
    });
  });
}
