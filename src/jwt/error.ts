/** A key, token or creds file cannot be used. The message never holds the input, so it is safe to log. */
export class JwtError extends Error {
  override readonly name = 'JwtError';
}

/** Undefined where a key or token turns out to be unreadable. */
export function readable<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof JwtError) return undefined;
    throw error;
  }
}
