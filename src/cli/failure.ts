// How a command that people run by hand ends: exit codes and errors.

export const ExitCode = {
  ok: 0,
  /** The command ran, and the answer is no or there are findings. */
  negative: 1,
  /** Wrong usage, or the command could not do its work. */
  failure: 2,
} as const;

/** Ends the command. Its message is printed as `error: …`, with no stack. */
export class CommandError extends Error {
  readonly exitCode: number;

  constructor(message: string, exitCode: number = ExitCode.failure) {
    super(message);
    this.exitCode = exitCode;
  }
}
