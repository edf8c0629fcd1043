// The first form has no word boundary: in a JSON line a seed may follow the "n" of an escaped newline. The second is a
// seed that was cut short. It is longer than a `jti`, and does not start inside a public key.
const SEED = /S[OAUNCX][A-Z2-7]{56}|(?<![A-Z2-7])S[OAUNCX][A-Z2-7]{51,}/g;
// The signature is optional, so that a token which was cut short is caught too.
const JWT = /eyJ[\w-]{8,2048}\.[\w-]{2,}(?:\.[\w-]*)?/g;

/** Replaces whatever is shaped like an nkey seed or a JWT. In logs and status it is the last line of defence. */
export function redact(text: string, replacement?: string): string {
  return text.replace(JWT, replacement ?? '[redacted JWT]').replace(SEED, replacement ?? '[redacted seed]');
}
