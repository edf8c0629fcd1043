/** The part of a structured logger that this folder uses. A pino logger fits. */
export interface Logger {
  debug(fields: object, message: string): void;
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

const discard = (): void => undefined;

export const silentLogger: Logger = { debug: discard, info: discard, warn: discard, error: discard };
