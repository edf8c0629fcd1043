/** A slip in a configuration can put a password's hash where a name belongs, and messages quote names. */
export function withoutHashes(message: string): string {
  return message.replace(/\$2[abxy]\$\d\d\$[./A-Za-z0-9]*/g, '<hidden>');
}
