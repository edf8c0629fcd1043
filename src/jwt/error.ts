/** A key, token or creds file cannot be used. The message never holds the input, so it is safe to log. */
export class JwtError extends Error {
  override readonly name = 'JwtError';
}
