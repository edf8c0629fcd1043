// Which subjects nats-server lets a client use, going by the JWTs alone.
import { scopeOf } from './chain.ts';
import {
  type AccountClaims,
  NO_USER_LIMITS,
  type Permissions,
  type UserClaims,
  type UserPermissionLimits,
  type WeightedMapping,
} from './claims.ts';
import { JwtError } from './error.ts';
import { quote } from './problem.ts';
import { contains, looselyContains, matches, overlaps, splitQueue } from './subjects.ts';
import { type TemplateValues, expandTemplate, parsePlaceholders } from './templates.ts';
import { withoutAccountHashes } from './transforms.ts';

export type Action = 'pub' | 'sub';

export interface Entry {
  list: 'allow' | 'deny';
  /** As the JWT has it. */
  written: string;
  /** With its placeholders filled in. */
  effective: string;
}

interface Lists {
  /** Undefined allows everything. */
  allow: Entry[] | undefined;
  deny: Entry[];
}

/** What a server applies to a connection, once it has weighed the user, its scope and the account's defaults. */
export interface EffectiveRights extends Record<Action, Lists> {
  /** Whose permissions apply. */
  source: 'user' | 'scope' | 'default' | 'none';
  replies: Permissions['resp'];
  limits: UserPermissionLimits;
}

export interface Decision {
  allowed: boolean;
  reason: string;
  /** Absent where no single entry decides. */
  entry?: Entry;
  /** Deny entries that hold back some of the messages of an allowed subscription. */
  filtered?: Entry[];
}

export function hasPermissions({ pub, sub, resp }: Permissions = {}): boolean {
  return resp !== undefined || [pub?.allow, pub?.deny, sub?.allow, sub?.deny].some((list) => list?.length);
}

export function templateValuesOf(user: UserClaims, account: AccountClaims): TemplateValues {
  return {
    name: user.name ?? '',
    subject: user.sub,
    tags: user.nats.tags,
    accountName: account.name ?? '',
    accountSubject: account.sub,
    accountTags: account.nats.tags,
  };
}

function entriesOf(list: Entry['list'], texts: string[] = [], values?: TemplateValues): Entry[] {
  const templated = values && texts.some((text) => parsePlaceholders(text).length > 0);
  return texts.flatMap((written) => {
    if (!templated) return [{ list, written, effective: written }];
    // Once a list has a placeholder, the server takes `subject queue` for an invalid subject.
    const results = written.includes(' ') && parsePlaceholders(written).length === 0 ? [] : undefined;
    if (results && list === 'deny')
      throw new JwtError(`the deny entry ${quote(written)} cannot stand beside a template`);
    return (results ?? expandTemplate(written, values, list)).map((effective) => ({ list, written, effective }));
  });
}

/** Throws a JwtError where the scope's template makes the server refuse the login. */
export function effectiveRights(user: UserClaims, account: AccountClaims | undefined): EffectiveRights {
  const scope = scopeOf(account, user.iss);
  const limits = scope ? { ...NO_USER_LIMITS, ...scope.template } : user.nats;
  const own = hasPermissions(limits);
  const permissions = own ? limits : (account?.nats.default_permissions ?? {});
  const values = own && scope && account ? templateValuesOf(user, account) : undefined;
  const listsOf = (action: Action): Lists => {
    const { allow, deny } = permissions[action] ?? {};
    const restricted = Boolean(allow?.length) || (action === 'pub' && permissions.resp !== undefined);
    return { allow: restricted ? entriesOf('allow', allow, values) : undefined, deny: entriesOf('deny', deny, values) };
  };
  const fallback = hasPermissions(permissions) ? 'default' : 'none';
  const source = own ? (scope ? 'scope' : 'user') : fallback;
  return { source, pub: listsOf('pub'), sub: listsOf('sub'), replies: permissions.resp, limits };
}

const allowedBy = (entry: Entry | undefined): Decision =>
  entry
    ? { allowed: true, reason: 'an allow entry matches', entry }
    : { allowed: true, reason: 'there is no allow list, and no deny entry matches' };
const deniedBy = (entry: Entry): Decision => ({ allowed: false, reason: 'a deny entry matches', entry });
const NOT_ALLOWED: Decision = { allowed: false, reason: 'no allow entry matches' };

export function decidePublish({ pub }: EffectiveRights, subject: string, inSystemAccount = false): Decision {
  if (/^(_GR_|\$GR)\./.test(subject) || (subject.startsWith('$NRG.') && !inSystemAccount)) {
    return { allowed: false, reason: 'the server keeps this subject for itself' };
  }
  const find = (entries: Entry[] = []): Entry | undefined => entries.find((each) => matches(each.effective, subject));
  const [allow, deny] = [find(pub.allow), find(pub.deny)];
  if (deny) return deniedBy(deny);
  return pub.allow && !allow ? NOT_ALLOWED : allowedBy(allow);
}

export function decideSubscribe({ sub }: EffectiveRights, subject: string, queue?: string): Decision {
  if (queue === '_sys_') return { allowed: false, reason: 'the server keeps this queue group for itself' };
  const groupOf = (entry: Entry): string | undefined => splitQueue(entry.effective).queue;
  const plain = (entry: Entry): boolean => groupOf(entry) === undefined;
  const inGroup = (entry: Entry): boolean => queue !== undefined && contains(groupOf(entry) ?? '', queue);
  const covering = (entry: Entry): boolean => looselyContains(splitQueue(entry.effective).subject, subject);
  const applies = (entry: Entry): boolean => plain(entry) || inGroup(entry);

  const deny = sub.deny.filter(covering).find(applies);
  if (deny) return deniedBy(deny);
  const candidates = sub.allow?.filter(covering) ?? [];
  // Entries that name queue groups take over from the plain ones for every queue subscription.
  const grouped = candidates.filter((entry) => !plain(entry));
  const allow = queue !== undefined && grouped.length > 0 ? grouped.find(inGroup) : candidates.find(plain);
  if (sub.allow && !allow) {
    const [entry] = grouped;
    return entry
      ? { allowed: false, reason: 'only the queue groups that are named may subscribe', entry }
      : NOT_ALLOWED;
  }
  const filtered = sub.deny.filter((entry) => applies(entry) && overlaps(splitQueue(entry.effective).subject, subject));
  return { ...allowedBy(allow), filtered };
}

/** The account's mappings that may apply to a published subject. */
export function mappingsFor(account: AccountClaims | undefined, subject: string): [string, WeightedMapping[]][] {
  const mappings = Object.entries(account?.nats.mappings ?? {});
  return mappings.filter(([source]) => matches(withoutAccountHashes(source, '*'), subject));
}

/**
 * The server maps a published subject before it checks permissions. These are the subjects that it may arrive at;
 * undefined where a mapping function other than `wildcard` decides.
 */
export function mappedSubjects(account: AccountClaims | undefined, subject: string): string[] | undefined {
  const tokens = subject.split('.');
  const results = new Set<string>();
  for (const [source, targets] of mappingsFor(account, subject)) {
    if (withoutAccountHashes(source, '*') !== source) return undefined;
    const pattern = source.split('.');
    const stars = tokens.filter((_, index) => pattern[index] === '*');
    for (const target of targets) {
      const parts = target.subject.split('.').map((token) => {
        const position = /^(?:\$(\d+)|\{\{\s*[wW]ildcard\s*\(\s*(\d+)\s*\)\s*\}\})$/.exec(token);
        if (position) return stars[Number(position[1] ?? position[2]) - 1] ?? token;
        if (token.includes('{{')) return undefined;
        return token === '>' ? tokens.slice(pattern.length - 1).join('.') : token;
      });
      if (parts.includes(undefined)) return undefined;
      results.add(parts.join('.'));
    }
    // What the weights leave over keeps its subject.
    const clusters = new Set(['', ...targets.map(({ cluster = '' }) => cluster)]);
    const weightIn = (name: string): number =>
      targets.reduce((sum, { cluster = '', weight }) => sum + (cluster === name ? weight || 100 : 0), 0);
    if ([...clusters].some((name) => weightIn(name) < 100)) results.add(subject);
  }
  return results.size > 0 ? [...results] : [subject];
}
