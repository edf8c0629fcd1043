import { Command, InvalidArgumentError, Option } from 'commander';
import { operatorSpec } from '../api/operator.ts';
import type { ConfigOptions } from './import/config/convert.ts';
import type { NscOptions } from './import/nsc/convert.ts';
import type { OutputOptions } from './import/output.ts';
import { startWorker } from './worker.ts';

function parseServers(text: string): string[] {
  const urls = text.split(',').map((url) => url.trim());
  if (operatorSpec.shape.servers.safeParse({ urls }).success) return urls;
  throw new InvalidArgumentError('Give URLs separated by commas, such as nats://nats.nats.svc:4222.');
}

function withOutputOptions(command: Command): Command {
  return command
    .addOption(
      new Option('--servers <urls>', 'where the operator reaches NATS, separated by commas').argParser(parseServers),
    )
    .option('--strict', 'exit with 1 if anything is not carried over');
}

export function importCommand(): Command {
  const nsc = new Command('nsc')
    .description('Print manifests and Secrets that adopt an nsc store, with its keys and credentials.')
    .argument('<dir>', "nsc's stores folder, or the folder of one operator")
    .option('--keys <dir>', "nsc's key store (default: look in <dir>)")
    .option('--operator <name>', 'which operator, where the folder has several')
    .option('--system-account <name>', 'the system account, where the operator JWT names none');
  withOutputOptions(nsc).action(async (folder: string, options: NscOptions & OutputOptions) => {
    const [{ convertNsc }, { output }] = await Promise.all([
      import('./import/nsc/convert.ts'),
      import('./import/output.ts'),
    ]);
    output(await convertNsc(folder, options, Date.now() / 1000), options);
  });

  const config = new Command('config')
    .description('Print manifests that grant what a static server configuration grants.')
    .argument('<file>', 'the file that nats-server starts on, or - for standard input')
    .option('--operator <name>', 'the name of the new NatsOperator', 'root');
  withOutputOptions(config).action(async (file: string, options: ConfigOptions & OutputOptions) => {
    const [{ convertConfigFile }, { output }] = await Promise.all([
      import('./import/config/convert.ts'),
      import('./import/output.ts'),
    ]);
    output(await convertConfigFile(file, options, () => startWorker('import', 'hash-worker')), options);
  });

  const hashWorker = new Command('hash-worker').action(async () =>
    (await import('./import/config/hashing.ts')).serveHashes(),
  );

  return new Command('import')
    .description('Print manifests for an existing NATS setup.')
    .addCommand(nsc)
    .addCommand(config)
    .addCommand(hashWorker, { hidden: true });
}
