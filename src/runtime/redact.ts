// No word boundaries: in a JSON line a seed may follow the "n" of an escaped newline.
const SEED = /S[OAUNCX][A-Z2-7]{56}/g;
// The signature is optional, so that a token which was cut short is caught too.
const JWT = /eyJ[\w-]{8,2048}\.[\w-]{2,}(?:\.[\w-]*)?/g;

/** The last line of defence: replaces whatever is shaped like an nkey seed or a JWT. */
export function redact(text: string): string {
  return text.replace(JWT, '[redacted JWT]').replace(SEED, '[redacted seed]');
}
