import { type Command, InvalidArgumentError, Option } from 'commander';
import { parseBindAddress } from './listen.ts';
import { type LogFlags, TIME_ENCODINGS, parseLogLevel } from './logger.ts';

/** What `addProcessOptions` adds to a command's parsed options. */
export interface ProcessFlags extends LogFlags {
  kubeconfig?: string;
  context?: string;
  metricsBindAddress: string;
  healthProbeBindAddress: string;
}

/** A flag that is true when given bare, and also takes Go's `=true` and `=false`. */
export function booleanOption(flag: string, description: string, defaultValue = false): Option {
  return new Option(`${flag} [true|false]`, description).default(defaultValue).argParser((text) => {
    if (/^(1|t|true)$/i.test(text)) return true;
    if (/^(0|f|false)$/i.test(text)) return false;
    throw new InvalidArgumentError('Give true or false.');
  });
}

/** Keeps the text, but has commander refuse it if `parse` throws. */
function checkedBy(parse: (text: string) => unknown): (text: string) => string {
  return (text) => {
    try {
      parse(text);
      return text;
    } catch (error) {
      throw new InvalidArgumentError((error as Error).message);
    }
  };
}

/** The logging flags of controller-runtime. */
function addLogOptions(command: Command): Command {
  const level = checkedBy(parseLogLevel);
  return command
    .option('--zap-log-level <level>', 'debug, info, warn, error, or a verbosity from 1 (default: info)', level)
    .addOption(booleanOption('--zap-devel', 'default to debug level, console lines and stack traces on warnings'))
    .addOption(new Option('--zap-encoder <format>', 'log line format (default: json)').choices(['json', 'console']))
    .option('--zap-stacktrace-level <level>', 'lowest level at which errors show a stack (default: error)', level)
    .addOption(
      new Option('--zap-time-encoding <format>', 'timestamp format (default: iso8601)').choices(
        Object.keys(TIME_ENCODINGS),
      ),
    );
}

export function addClusterOptions(command: Command): Command {
  return command
    .option('--kubeconfig <file>', "kubeconfig (default: KUBECONFIG, the pod's ServiceAccount, then ~/.kube/config)")
    .option('--context <name>', 'kubeconfig context (default: the current one)');
}

/** Every flag that `startProcess` reads, with this command's default addresses. */
export function addProcessOptions(command: Command, defaults: { metrics: string; probes: string }): Command {
  const address = checkedBy(parseBindAddress);
  addClusterOptions(command)
    .option('--metrics-bind-address <address>', 'where to serve /metrics; 0 is off', address, defaults.metrics)
    .option('--health-probe-bind-address <address>', 'where to serve the probes; 0 is off', address, defaults.probes);
  return addLogOptions(command);
}

function longFlags(command: Command): string[] {
  return [...command.options.flatMap(({ long }) => long ?? []), ...command.commands.flatMap(longFlags)];
}

/** Go programs take `-leader-elect` for `--leader-elect`. Only the program's own long flags are rewritten. */
export function normalizeGoFlags(argv: readonly string[], program: Command): string[] {
  const known = new Set(['--help', ...longFlags(program)]);
  const end = argv.includes('--') ? argv.indexOf('--') : argv.length;
  return argv.map((word, i) => (i < end && known.has(`-${word.split('=')[0]}`) ? `-${word}` : word));
}
