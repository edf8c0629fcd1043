import { type DestinationStream, type Level, type Logger, pino } from 'pino';
import { redact } from '../jwt/redact.ts';
import { stackTrace } from './stack-trace.ts';

export type { Logger };

const isoTime = (): string => `"${new Date().toISOString()}"`;

/** Each gives the JSON of the present time. */
export const TIME_ENCODINGS = {
  epoch: () => String(Date.now() / 1000),
  millis: () => String(Date.now()),
  nano: () => `${Date.now()}000000`,
  nanos: () => `${Date.now()}000000`,
  iso8601: isoTime,
  rfc3339: () => isoTime().replace(/\.\d+/, ''),
  rfc3339nano: isoTime,
} satisfies Record<string, () => string>;

export interface LogFlags {
  zapLogLevel?: string;
  zapDevel?: boolean;
  zapEncoder?: 'json' | 'console';
  zapStacktraceLevel?: string;
  zapTimeEncoding?: keyof typeof TIME_ENCODINGS;
}

export function parseLogLevel(text: string): Level {
  const name = text.toLowerCase();
  if (name === 'debug' || name === 'info' || name === 'warn' || name === 'error') return name;
  if (name === 'panic') return 'fatal';
  if (/^[1-9]\d*$/.test(name)) return name === '1' ? 'debug' : 'trace';
  throw new Error('Give debug, info, warn, error, panic or a whole number from 1.');
}

/** Only these fields, because libraries hang requests and options on their errors. */
function describeError(error: unknown, withStack: boolean): object {
  if (!(error instanceof Error)) return { message: String(error) };
  const { name, message, code, reason, cause } = error as Error & { code?: unknown; reason?: unknown };
  return {
    type: name,
    message,
    code,
    reason,
    cause: cause instanceof Error ? cause.message : undefined,
    stack: withStack ? stackTrace(error) : undefined,
  };
}

function consoleLine(json: string): string {
  const { ts, level, msg = '', ...fields } = JSON.parse(json) as { ts: unknown; level: string; msg?: string };
  const rest = Object.keys(fields).length > 0 ? `\t${JSON.stringify(fields)}` : '';
  // The message stays escaped, so that users' text cannot forge a line.
  return `${ts}\t${level.toUpperCase()}\t${JSON.stringify(msg).slice(1, -1)}${rest}\n`;
}

/** Logs to standard error with zap's keys. Pass an error as `err`. Every line goes through `redact`. */
export function createLogger(flags: LogFlags = {}, destination?: DestinationStream): Logger {
  const { zapDevel, zapEncoder = zapDevel ? 'console' : 'json', zapTimeEncoding = 'iso8601' } = flags;
  const stackFrom = pino.levels.values[parseLogLevel(flags.zapStacktraceLevel ?? (zapDevel ? 'warn' : 'error'))]!;
  const time = TIME_ENCODINGS[zapTimeEncoding];
  let withStack = false;
  return pino(
    {
      level: parseLogLevel(flags.zapLogLevel ?? (zapDevel ? 'debug' : 'info')),
      base: null,
      timestamp: () => `,"ts":${time()}`,
      formatters: { level: (level) => ({ level }) },
      serializers: { err: (error) => describeError(error, withStack) },
      hooks: {
        logMethod(args, method, level) {
          withStack = level >= stackFrom;
          method.apply(this, args);
        },
        streamWrite: (line) => redact(zapEncoder === 'console' ? consoleLine(line) : line),
      },
    },
    destination ?? pino.destination({ dest: 2, sync: true }),
  );
}
