// Placeholders in a scope's permissions, which the server fills in when a user connects.
import { type Permissions, allEntries } from './claims.ts';
import { JwtError } from './error.ts';
import { quote } from './problem.ts';
import { subjectFault } from './subjects.ts';

export type Placeholder =
  | { text: string; kind: 'name' | 'subject' | 'account-name' | 'account-subject' | 'unknown' }
  | { text: string; kind: 'tag' | 'account-tag'; key: string };

export interface TemplateValues {
  name: string;
  subject: string;
  accountName: string;
  accountSubject: string;
  /** As in the JWT: `key:value`. */
  tags?: readonly string[];
  accountTags?: readonly string[];
}

export interface TemplateUses {
  name: boolean;
  accountName: boolean;
  /** Tag keys, in lower case and sorted. */
  tags: string[];
  accountTags: string[];
}

const PLACEHOLDER = /\{\{[^}]+\}\}/g;
const PLAIN_KINDS = ['name', 'subject', 'account-name', 'account-subject'] as const;
const MAX_EXPANSIONS = 4096;

export function parsePlaceholders(entry: string): Placeholder[] {
  return (entry.match(PLACEHOLDER) ?? []).map((text) => {
    const call = text.slice(2, -2).trim();
    const plain = PLAIN_KINDS.find((kind) => call.toLowerCase() === `${kind}()`);
    if (plain) return { text, kind: plain };
    // Lower case only: the server takes TAG(k) for a placeholder, but never finds its value.
    const tag = /^(tag|account-tag)\((.*)\)$/s.exec(call);
    if (!tag) return { text, kind: 'unknown' };
    return { text, kind: tag[1] === 'tag' ? 'tag' : 'account-tag', key: tag[2]!.toLowerCase() };
  });
}

/** The entry with a plain word in place of each placeholder, so that it can be checked as a subject. */
export function withoutPlaceholders(entry: string): string {
  return entry.replace(PLACEHOLDER, 'x');
}

/** Why the placeholders of one permission entry would not work. */
export function placeholderProblem(entry: string): string | undefined {
  for (const placeholder of parsePlaceholders(entry)) {
    if (placeholder.kind === 'unknown') return unknownPlaceholder(placeholder);
    if ('key' in placeholder && !/^[^\s()'"]+$/.test(placeholder.key)) {
      return `${quote(placeholder.text)} needs a tag key without quotes or spaces, as in {{${placeholder.kind}(team)}}`;
    }
  }
  if (/\{\{|\}\}/.test(withoutPlaceholders(entry))) {
    return `${quote(entry)} has an unfinished placeholder; write it with two braces on each side, as in {{name()}}`;
  }
  return undefined;
}

/** Why a name or tag value must not be put in a template: the server inserts it unescaped. */
export function templateValueProblem(value: string): string | undefined {
  if (value === '') return 'an empty value cannot stand in a subject; give at least one character';
  if (/[.*>{}]/.test(value) || subjectFault(value)) {
    return `${quote(value)} would change the meaning of the scope's subjects; leave out ".", "*", ">", braces and white space`;
  }
  return undefined;
}

/** Writes all but `a-z`, `0-9`, `-` and `_` as `=` and the hex of each byte. */
export function escapeTagValue(value: string): string {
  return value.replace(/[^a-z0-9_-]/gu, (character) => Buffer.from(character).toString('hex').replace(/../g, '=$&'));
}

/**
 * The subjects that the server makes of one entry, without repeats. A missing tag or an invalid result gives none in
 * an allow list. Throws where the server would refuse the login: for those two in a deny list, for an unknown
 * placeholder, and for too many results.
 */
export function expandTemplate(entry: string, values: TemplateValues, list: 'allow' | 'deny' = 'allow'): string[] {
  const placeholders = parsePlaceholders(entry);
  if (placeholders.length === 0) return [entry];
  let results = [entry];
  for (const placeholder of placeholders) {
    const choices = valuesOf(placeholder, values);
    if (results.length * choices.length > MAX_EXPANSIONS) {
      throw new JwtError(`${quote(entry)} gives more than ${MAX_EXPANSIONS} subjects; use fewer tag values`);
    }
    results = results.flatMap((result) => choices.map((choice) => result.replaceAll(placeholder.text, () => choice)));
  }
  const valid = results.filter(serverAccepts);
  if (list === 'deny' && (results.length === 0 || valid.length < results.length)) {
    throw new JwtError(`the deny entry ${quote(entry)} gives no valid subject; set the name and tags that it uses`);
  }
  return [...new Set(valid)];
}

/** Which names and tags a scope's template puts into subjects. */
export function templateUses(template: Permissions | undefined): TemplateUses {
  const placeholders = allEntries(template).flatMap(parsePlaceholders);
  const keysOf = (kind: Placeholder['kind']): string[] =>
    [...new Set(placeholders.flatMap((found) => (found.kind === kind && 'key' in found ? [found.key] : [])))].sort();
  return {
    name: placeholders.some(({ kind }) => kind === 'name'),
    accountName: placeholders.some(({ kind }) => kind === 'account-name'),
    tags: keysOf('tag'),
    accountTags: keysOf('account-tag'),
  };
}

/** The values that `key:value` tags give one key. */
export function tagValues(tags: readonly string[] | undefined, key: string): string[] {
  return (tags ?? []).filter((tag) => tag.startsWith(`${key}:`)).map((tag) => tag.slice(key.length + 1));
}

function valuesOf(placeholder: Placeholder, values: TemplateValues): string[] {
  switch (placeholder.kind) {
    case 'name':
      return [values.name];
    case 'subject':
      return [values.subject];
    case 'account-name':
      return [values.accountName];
    case 'account-subject':
      return [values.accountSubject];
    case 'tag':
      return tagValues(values.tags, placeholder.key);
    case 'account-tag':
      return tagValues(values.accountTags, placeholder.key);
    case 'unknown':
      throw new JwtError(unknownPlaceholder(placeholder));
  }
}

// The server's own test, which lets through control characters and white space outside ASCII.
function serverAccepts(subject: string): boolean {
  return !subjectFault(subject.replace(/[^.> \t\n\f\r]/g, 'x'));
}

function unknownPlaceholder({ text }: Placeholder): string {
  return `${quote(text)} is not a known placeholder; use name(), subject(), account-name(), account-subject(), tag(key) or account-tag(key)`;
}
