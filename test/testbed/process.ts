// Child processes and temporary directories that cannot outlive this process, even when it is killed.
import { spawn, type ChildProcessWithoutNullStreams } from 'node:child_process';
import { mkdtempSync } from 'node:fs';
import type { Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { eventually, GiveUp, type WaitOptions } from './eventually.ts';

/** Runs a shell command when this process ends, which the shell sees as the end of its input. Returns a cancel function. */
function afterOurDeath(command: string, argument: string): () => void {
  const watcher = spawn('/bin/sh', ['-c', `read _ || { ${command}; }`, 'sh', argument], {
    stdio: ['pipe', 'ignore', 'ignore'],
    detached: true,
  });
  watcher.unref();
  (watcher.stdin as Socket).unref();
  watcher.stdin.on('error', () => {});
  return () => watcher.stdin.end('\n');
}

let temporaryRoot: string | undefined;

/** A new directory that is removed when this process ends. */
export function temporaryDirectory(label = 'dir'): string {
  if (!temporaryRoot) {
    temporaryRoot = mkdtempSync(join(tmpdir(), 'nats-testbed-'));
    // The pause lets the children that write there die first.
    afterOurDeath('sleep 1; rm -rf "$1"', temporaryRoot);
  }
  return mkdtempSync(join(temporaryRoot, `${label}-`));
}

export interface ProcessOptions {
  cwd?: string;
  /** Added to this process's environment. */
  env?: Record<string, string | undefined>;
  /** Written to standard input, which is then closed. */
  input?: string;
}

// No child may find the developer's own cluster or NATS by default.
const ownSettings = /^(KUBECONFIG$|KUBERNETES_|NATS_|POD_NAMESPACE$|HELM_KUBE)/;

export class Process {
  readonly name: string;
  /** Resolves to the exit code, or to null when a signal ended the process. */
  readonly exited: Promise<number | null>;
  stdout = '';
  stderr = '';
  running = true;
  readonly #child: ChildProcessWithoutNullStreams;

  constructor(command: string, args: string[], { cwd, env, input }: ProcessOptions = {}) {
    this.name = basename(command);
    const inherited = Object.fromEntries(Object.entries(process.env).filter(([name]) => !ownSettings.test(name)));
    // Detached, so that Ctrl-C reaches only us and we stop the children in order.
    const child = spawn(command, args, { cwd, env: { ...inherited, KUBECONFIG: '/dev/null', ...env }, detached: true });
    this.#child = child;
    if (child.pid) child.once('exit', afterOurDeath('kill -s KILL -- "-$1"', String(child.pid)));
    child.stdout.setEncoding('utf8').on('data', (text: string) => (this.stdout += text));
    child.stderr.setEncoding('utf8').on('data', (text: string) => (this.stderr += text));
    child.on('error', (error) => (this.stderr += `${error.message}\n`));
    child.stdin.on('error', () => {}).end(input);
    this.exited = new Promise((resolve) =>
      child.once('close', (code) => {
        this.running = false;
        resolve(code);
      }),
    );
  }

  get pid(): number {
    return this.#child.pid!;
  }

  get output(): string {
    return this.stdout + this.stderr;
  }

  signal(signal: NodeJS.Signals): void {
    this.#child.kill(signal);
  }

  /** Asks the process to end, and kills it if it has not after `grace` milliseconds. */
  async stop(grace = 35_000): Promise<number | null> {
    this.signal('SIGTERM');
    this.signal('SIGCONT');
    const timer = setTimeout(() => this.signal('SIGKILL'), grace);
    return this.exited.finally(() => clearTimeout(timer));
  }

  async kill(): Promise<void> {
    this.signal('SIGKILL');
    await this.exited;
  }

  /** Like `eventually`, but fails at once, with the last output, if the process ends. */
  until<T>(check: () => T | Promise<T>, options: WaitOptions = {}): Promise<Exclude<T, false | null>> {
    return eventually(
      () => {
        if (!this.running) throw new GiveUp(`${this.name} ended early:\n${lastLines(this.output)}`);
        return check();
      },
      { timeout: 120_000, ...options },
    );
  }
}

export function lastLines(text: string, count = 30): string {
  return text.trimEnd().split('\n').slice(-count).join('\n');
}

export interface RunOptions extends ProcessOptions {
  /** Return a failure's exit code instead of throwing. */
  allowFailure?: boolean;
}

export interface RunResult {
  code: number | null;
  stdout: string;
  stderr: string;
}

/** Runs a command to its end. */
export async function run(command: string, args: string[], options: RunOptions = {}): Promise<RunResult> {
  const child = new Process(command, args, options);
  const code = await child.exited;
  if (code !== 0 && !options.allowFailure) {
    throw new Error(`${child.name} ${args.join(' ')} exited with ${code}:\n${lastLines(child.output)}`);
  }
  return { code, stdout: child.stdout, stderr: child.stderr };
}
