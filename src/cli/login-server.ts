import { Command, InvalidArgumentError, Option } from 'commander';
import { LIMITS } from '../login-server/limits.ts';
import { type ProcessFlags, addProcessOptions } from '../process/flags.ts';
import { type BindAddress, parseBindAddress } from '../process/listen.ts';
import { startWorker } from './worker.ts';

interface Flags extends ProcessFlags {
  namespace?: string;
  listen?: BindAddress | false;
  tlsCert?: string;
  tlsKey?: string;
  corsOrigin?: string[];
  rateLimit: number;
  passwordWorker?: boolean;
}

function parseAddress(text: string): BindAddress | false {
  try {
    return parseBindAddress(text) ?? false;
  } catch (error) {
    throw new InvalidArgumentError((error as Error).message);
  }
}

function addOrigin(text: string, origins: string[] = []): string[] {
  if (URL.canParse(text) && new URL(text).origin === text) return [...origins, text];
  throw new InvalidArgumentError('Give one origin with no path and no wildcard, such as https://app.example.com.');
}

function parseRate(text: string): number {
  if (/^[1-9]\d{0,6}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a whole number from 1, such as 100.');
}

export function loginServerCommand(): Command {
  const command = new Command('login-server')
    .description('Serve NatsIdentityProviders: the NATS auth callout, and HTTPS endpoints that hand out JWTs.')
    .addOption(new Option('--namespace <name>', 'namespace of the NatsOperator').env('POD_NAMESPACE'))
    .option('--listen <address>', 'where to serve the HTTPS endpoints, such as :8443 (default: off)', parseAddress)
    .option('--tls-cert <file>', 'certificate of the HTTPS endpoints; reloaded when it changes')
    .option('--tls-key <file>', 'its key')
    .option('--cors-origin <origin>', 'an origin whose pages may call /api/token; may be repeated', addOrigin)
    .option('--rate-limit <n>', 'HTTPS requests a second from one address', parseRate, LIMITS.requestsPerSecond)
    .addOption(new Option('--password-worker').hideHelp());
  addProcessOptions(command, { metrics: ':8084', probes: ':8085' });
  return command.action(async (flags: Flags) => {
    if (flags.passwordWorker) return (await import('../login-server/sources/password-worker.ts')).servePasswordChecks();
    const { listen: address, tlsCert: certFile, tlsKey: keyFile, corsOrigin: corsOrigins = [] } = flags;
    if (address && !(certFile && keyFile)) command.error('error: --listen needs --tls-cert and --tls-key');
    if (!address && (certFile ?? keyFile ?? flags.corsOrigin)) {
      command.error('error: --tls-cert, --tls-key and --cors-origin need --listen');
    }
    const { startProcess } = await import('../process/process.ts');
    const { runLoginServer } = await import('../login-server/run.ts');
    const running = await startProcess({ name: 'login-server', flags });
    const namespace = flags.namespace || running.namespace;
    const https =
      address && certFile && keyFile
        ? { address, certFile, keyFile, corsOrigins, requestsPerSecond: flags.rateLimit, namespace }
        : undefined;
    await runLoginServer(running, {
      namespace,
      https,
      startPasswordWorker: () => startWorker('login-server', '--password-worker'),
    });
  });
}
