// Subject transforms as nats-server reads them (server/subject_transform.go), which is more loosely than we accept them.
import { isLiteral, starCount } from './subjects.ts';

export interface Call {
  /** In lower case. `$2` reads as `wildcard(2)`. */
  name: string;
  args: string[];
}

export const INTEGER = /^[+-]?\d+$/;

/** Every function that the server may find in one token. It also finds them amid other text inside the braces. */
export function callsIn(token: string): Call[] {
  if (token.startsWith('$') && INTEGER.test(token.slice(1))) return [{ name: 'wildcard', args: [token.slice(1)] }];
  if (!isBraced(token)) return [];
  const end = token.lastIndexOf(')}}');
  return [...token.matchAll(/\{\{([\w-]+)\(/g)]
    .filter(({ index }) => index < end)
    .map((found) => ({
      name: found[1]!.toLowerCase(),
      args: token.slice(found.index + found[0].length, end).split(','),
    }));
}

export const callsOf = (subject: string): Call[] => subject.split('.').flatMap(callsIn);

/** These are no transforms: a server that knows them replaces them with plain text when it loads the account. */
export const isAccountHash = ({ name }: Call): boolean => name.startsWith('account-hash');

/** The subject with `replacement` for each `{{account-hash()}}` and its relatives. */
export function withoutAccountHashes(subject: string, replacement: string): string {
  return subject
    .split('.')
    .map((token) => (callsIn(token).some(isAccountHash) ? replacement : token))
    .join('.');
}

/** With `$1`, `$2` and so on for each `*`. */
export function numberStars(subject: string): string {
  let position = 0;
  return subject
    .split('.')
    .map((token) => (token === '*' ? `$${++position}` : token))
    .join('.');
}

/**
 * Whether the server can make the transform of an import and then fails to reverse it, as it must for a subscription
 * to part of the destination. Where it cannot even make the transform, it drops the import.
 */
export function isIrreversible(source: string, destination: string): boolean {
  const numbered = numberStars(destination);
  if (!isStrictTransform(source, numbered)) return false;
  // The way back goes by another test for references than the way there: it takes `$1x`, and not `$01`.
  const isReference = (token: string): boolean => /^\$[1-9]|\{\{[wW]ildcard\([^,]+\)\}\}/.test(token);
  const tokens = numbered.split('.');
  const references = tokens.filter(isReference);
  const backFrom = tokens.map((token) => (isReference(token) ? '*' : token)).join('.');
  if (isLiteral(backFrom)) return false;
  if (references.length < starCount(source)) return true;
  const backTo = source.split('.').map((token) => (token === '*' ? references.shift() : token));
  return !isStrictTransform(backFrom, backTo.join('.'));
}

function isBraced(token: string): boolean {
  return token.length > 4 && token.startsWith('{{') && token.endsWith('}}');
}

/** An import may use no function but `wildcard`, and needs as many of those as its source has wildcards. */
function isStrictTransform(source: string, destination: string): boolean {
  const stars = starCount(source);
  const positions = destination
    .split('.')
    .filter((token) => isBraced(token) || callsIn(token).length > 0)
    .map((token) => {
      const [position = '', ...more] = callsIn(token).find(({ name }) => name === 'wildcard')?.args ?? [];
      return INTEGER.test(position) && more.length === 0 ? Number(position) : Infinity;
    });
  return positions.length >= stars && positions.every((position) => stars > 0 && position <= stars);
}
