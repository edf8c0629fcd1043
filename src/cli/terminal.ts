// Output that is safe for a terminal, for the commands that people run by hand.
import { redact } from '../jwt/redact.ts';
import { stackTrace } from '../process/stack-trace.ts';
import { CommandError, ExitCode } from './failure.ts';

// Control characters, line separators, and what is invisible or reorders the text around it.
const UNSAFE = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}\u200b\u2060\ufeff]/gu;
const SHORT_ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** Untrusted text as one line that a terminal only displays. */
export function printable(text: string): string {
  return text.replace(
    UNSAFE,
    (char) => SHORT_ESCAPES[char] ?? `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Anybody's text as one line. People paste seeds into the wrong field, so those are taken out too. */
export const shown = (text: string): string => printable(redact(text));

/** As `printable`, for a message of several lines, and with seeds and JWTs taken out. */
export function safeMessage(text: string): string {
  return redact(text).split('\n').map(printable).join('\n');
}

const STYLES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 } as const;
export type Style = keyof typeof STYLES;

function isTerminal(stream: { isTTY?: boolean }): boolean {
  return stream.isTTY === true && process.env.TERM !== 'dumb';
}

/** Colours `text` if `stream` is a terminal and NO_COLOR is not set. Apply it after `printable`. */
export function paint(style: Style, text: string, stream: { isTTY?: boolean } = process.stdout): string {
  return isTerminal(stream) && !process.env.NO_COLOR ? `\x1b[${STYLES[style]}m${text}\x1b[0m` : text;
}

const guarded = new WeakSet<NodeJS.WriteStream>();
const CLEAR_LINE = '\r\x1b[K';
let progressShown = false;

function clearProgress(): void {
  if (progressShown) process.stderr.write(CLEAR_LINE);
  progressShown = false;
}

function send(stream: NodeJS.WriteStream, data: string | Uint8Array): void {
  if (!guarded.has(stream)) {
    guarded.add(stream);
    // A reader such as `head` may leave early. The work goes on, and the exit code stays its own.
    stream.on('error', (error: NodeJS.ErrnoException) => {
      if (error.code === 'EPIPE') return;
      if (stream === process.stdout) process.stderr.write(`error: cannot write the output: ${error.message}\n`);
      process.exit(ExitCode.failure);
    });
  }
  clearProgress();
  if (stream.writable) stream.write(data);
}

/** Writes to standard output exactly what it is given. */
export function write(data: string | Uint8Array): void {
  send(process.stdout, data);
}

/** One line of the result. Untrusted parts must have been through `printable`. */
export function print(line = ''): void {
  write(`${line}\n`);
}

export function printJson(value: unknown): void {
  // What JSON leaves unescaped of a terminal's controls gets JSON's own escapes, so the value stays the same.
  print(
    redact(JSON.stringify(value, null, 2))
      .split('\n')
      .map(printable)
      .join('\n'),
  );
}

/** A message for the person, on standard error. It is made safe here. */
export function note(message: string): void {
  send(process.stderr, `${safeMessage(message)}\n`);
}

export function warn(message: string): void {
  send(process.stderr, `${paint('yellow', 'warning:', process.stderr)} ${safeMessage(message)}\n`);
}

export interface Progress {
  update(done: number, total?: number): void;
  finish(): void;
}

/** Shows long work on standard error: redrawn in place on a terminal, else a line now and then. Short work is silent. */
export function progress(label: string): Progress {
  const inPlace = isTerminal(process.stderr);
  let dueAt = performance.now() + (inPlace ? 500 : 5000);
  return {
    update(done, total) {
      if (performance.now() < dueAt) return;
      dueAt = performance.now() + (inPlace ? 100 : 5000);
      const text = `${printable(label)}: ${done}${total === undefined ? '' : ` of ${total}`}`;
      send(process.stderr, inPlace ? text : `${text}\n`);
      progressShown = inPlace;
    },
    finish: clearProgress,
  };
}

/** Prints why a command failed, and returns its exit code. Only a fault of ours shows a stack. */
export function reportFailure(error: unknown): number {
  const expected = error instanceof CommandError || (error instanceof Error && 'syscall' in error);
  const text =
    error instanceof Error ? (expected ? error.message : (stackTrace(error) ?? error.message)) : String(error);
  send(process.stderr, `${paint('red', 'error:', process.stderr)} ${safeMessage(text)}\n`);
  return error instanceof CommandError ? error.exitCode : ExitCode.failure;
}
