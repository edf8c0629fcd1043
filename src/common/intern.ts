/**
 * The one copy of this text that all callers share. V8 keeps a table of property names, which holds each text once
 * and, unlike a Map of ours, lets go of those that nothing else uses.
 */
export function intern(text: string): string {
  const holder: Record<string, null> = Object.create(null);
  holder[text] = null;
  return Object.keys(holder)[0]!;
}
