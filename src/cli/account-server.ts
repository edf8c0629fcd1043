import { Command, Option } from 'commander';
import { DEFAULT_CHECK_INTERVAL_MS } from '../account-server/options.ts';
import { type ProcessFlags, addProcessOptions } from '../process/flags.ts';
import { durationOption } from './duration-option.ts';
import { parseServerUrls } from './server-urls.ts';

interface Flags extends ProcessFlags {
  natsUrl?: string;
  natsCredsFile?: string;
  natsCaFile?: string;
  natsCertFile?: string;
  natsKeyFile?: string;
  namespace?: string;
  checkInterval: number;
}

export function checkIntervalOption(): Option {
  const range = { usual: `${DEFAULT_CHECK_INTERVAL_MS / 1000}s`, least: '1s', most: '24h' };
  return durationOption('--check-interval', 'how often to compare every account with what the servers hold', range);
}

export function accountServerCommand(): Command {
  const option = (flag: string, variable: string, text: string): Option => new Option(flag, text).env(variable);
  const command = new Command('account-server')
    .description('Deliver account JWTs to NATS servers. It holds no signing key and reads no Secret.')
    .addOption(option('--nats-url <urls>', 'NATS_URL', 'client URLs of the servers, separated by commas'))
    .addOption(option('--nats-creds-file <file>', 'NATS_CREDS_FILE', 'user.creds of the Secret <operator>-jwt'))
    .addOption(option('--nats-ca-file <file>', 'NATS_CA_FILE', "CA of the servers' certificates"))
    .addOption(option('--nats-cert-file <file>', 'NATS_CERT_FILE', 'client certificate, for mutual TLS'))
    .addOption(option('--nats-key-file <file>', 'NATS_KEY_FILE', 'key of the client certificate'))
    .addOption(option('--namespace <name>', 'POD_NAMESPACE', 'namespace of the accounts; empty means all'))
    .addOption(checkIntervalOption());
  addProcessOptions(command, { metrics: ':8082', probes: ':8083' });
  return command.action(async (flags: Flags) => {
    const urls = parseServerUrls(flags.natsUrl ?? '');
    if (!urls) {
      return command.error(
        'error: set NATS_URL or --nats-url to URLs such as nats://nats.example:4222, with no password',
      );
    }
    if (!flags.natsCredsFile) {
      return command.error(
        'error: set NATS_CREDS_FILE or --nats-creds-file to user.creds of the Secret <operator>-jwt',
      );
    }
    if (!flags.natsCertFile !== !flags.natsKeyFile) {
      command.error('error: mutual TLS needs both NATS_CERT_FILE and NATS_KEY_FILE');
    }
    const { startProcess } = await import('../process/process.ts');
    const { runStandalone } = await import('../account-server/hosts/standalone/run.ts');
    await runStandalone(await startProcess({ name: 'account-server', flags }), {
      namespace: flags.namespace || undefined,
      urls,
      credsFile: flags.natsCredsFile,
      tlsFiles: { ca: flags.natsCaFile, cert: flags.natsCertFile, key: flags.natsKeyFile },
      checkIntervalMs: flags.checkInterval * 1000,
    });
  });
}
