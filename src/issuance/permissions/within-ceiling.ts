// Whether what a JWT allows lies within a ceiling, and the entries that keep it there. The judgement is of the claims
// as a server reads them, so it is the same for a spec, a scope and a JWT that was issued earlier.
import type { Permission, Permissions, UserPermissionLimits } from '../../jwt/claims.ts';
import type { Action, EffectiveRights } from '../../jwt/decide.ts';
import { quote } from '../../jwt/problem.ts';
import { coversEntry, overlaps, splitQueue } from '../../jwt/subjects.ts';
import { unique } from '../compare.ts';
import { type Ceiling, isJetStreamSubject } from './ceiling.ts';

/** Requests here name a second subject or stream in their body or reply, which no permission bounds. */
const JETSTREAM = '$JS.*.>';
/** What a server takes for `resp` values of 0. */
const DEFAULT_REPLIES = { max: 1, ttl: 120e9 };

export interface Excess {
  /** The part of the claims that is at fault. */
  claim: Action | 'resp' | 'bearer_token';
  /** The allow entry, as it is written. Absent where there is no allow list. */
  entry?: string;
  message: string;
}

const subjectOf = (entry: string): string => splitQueue(entry).subject;
const hasQueue = (entry: string): boolean => splitQueue(entry).queue !== undefined;
const meet = (a: string, b: string): boolean => overlaps(subjectOf(a), subjectOf(b));

const isCovered = (entry: string, by: string[]): boolean => by.some((outer) => coversEntry(outer, entry));

/** Servers let `a.*` subscribe to `a.>`. These are the subjects that this adds. */
function beyondLastStar(entry: string): string | undefined {
  const { subject, queue } = splitQueue(entry);
  return subject.split('.').at(-1) === '*' ? [`${subject}.>`, queue].join(' ').trim() : undefined;
}

/**
 * On NATS 2.10, a deny entry for one queue group lifts the plain ones of its subjects for every other group. A second
 * entry that denies all groups restores the plain one.
 */
function forEveryGroup(deny: string, denies: string[]): string[] {
  return !hasQueue(deny) && denies.some((other) => hasQueue(other) && meet(other, deny)) ? [`${deny} >`] : [];
}

function boundedPub({ pub, resp }: Permissions, ceiling: Ceiling): Permission {
  const reachesJetStream = (entries: string[]): boolean =>
    entries.some((entry) => !isJetStreamSubject(entry) && overlaps(entry, JETSTREAM));
  // With `resp`, an empty list asks for replies alone.
  const asked = pub?.allow?.length || resp ? (pub?.allow ?? []) : undefined;
  const allow = asked ?? [...ceiling.pub.allow, ...(reachesJetStream(ceiling.pub.allow) ? [] : ceiling.jetStream)];
  // An entry such as `>` also covers JetStream's API, so a deny entry takes that out. For a user with JetStream access
  // it would take that access too, so there is none, and `entryFault` refuses the wide entry instead.
  const guard = reachesJetStream(allow) && !allow.some(isJetStreamSubject) ? [JETSTREAM] : [];
  const nothing = allow.length === 0 && !resp ? ['>'] : [];
  return { allow, deny: unique([...(pub?.deny ?? []), ...ceiling.pub.deny, ...guard, ...nothing]) };
}

function boundedSub({ sub }: Permissions, ceiling: Ceiling): Permission {
  const allow = sub?.allow?.length ? sub.allow : ceiling.sub.allow;
  const guards = allow
    .flatMap((entry) => beyondLastStar(entry) ?? [])
    .filter((longer) => !isCovered(longer, ceiling.sub.allow) && !allow.some((entry) => meet(entry, longer)))
    .map(subjectOf);
  const required = [...ceiling.sub.deny, ...guards, ...(allow.length === 0 ? ['>'] : [])];
  const deny = [...(sub?.deny ?? []), ...required];
  return { allow, deny: unique([...deny, ...deny.flatMap((entry) => forEveryGroup(entry, deny))]) };
}

/** A direction with no subjects gets the ceiling's, and both get its denies. Nothing that was asked for is cut. */
export function underCeiling<Claims extends UserPermissionLimits>(claims: Claims, ceiling: Ceiling): Claims {
  return { ...claims, pub: boundedPub(claims, ceiling), sub: boundedSub(claims, ceiling) };
}

function inBrief(entries: string[]): string {
  const shown = entries.slice(0, 5).map(quote).join(', ');
  return entries.length === 0 ? 'nothing' : shown + (entries.length > 5 ? ` and ${entries.length - 5} more` : '');
}

/** What is wrong with allowing `entry` beside these denies. */
function entryFault(action: Action, entry: string, denies: string[], ceiling: Ceiling): string | undefined {
  if (isCovered(entry, denies)) return undefined;
  const { allow, deny } = ceiling[action];
  if (action === 'pub' && overlaps(entry, JETSTREAM) && !isCovered(entry, ceiling.jetStream)) {
    if (isJetStreamSubject(entry) || (isCovered(entry, allow) && !isCovered(JETSTREAM, denies))) {
      return `reaches JetStream beyond the access that ${ceiling.label} names`;
    }
  }
  if (!isCovered(entry, action === 'pub' ? [...allow, ...ceiling.jetStream] : allow)) {
    return `is wider than ${ceiling.label}, which allows ${inBrief(allow)}`;
  }
  const missing = deny.find((denied) => meet(denied, entry) && !isCovered(denied, denies));
  return missing && `includes ${quote(missing)}, which ${ceiling.label} denies`;
}

function subjectExcesses(action: Action, rights: EffectiveRights, ceiling: Ceiling): Excess[] {
  const written = rights[action].deny.map(({ effective }) => effective);
  const denies = written.filter((deny) => forEveryGroup(deny, written).every((twin) => written.includes(twin)));
  const verb = action === 'pub' ? 'publishing to' : 'subscribing to';
  return (rights[action].allow ?? [{ written: undefined, effective: '>' }]).flatMap(({ written: entry, effective }) => {
    const fault = entryFault(action, effective, denies, ceiling);
    if (fault) return [{ claim: action, entry, message: `${verb} ${quote(effective)} ${fault}` }];
    const longer = action === 'sub' && !isCovered(effective, denies) ? beyondLastStar(effective) : undefined;
    const further = longer && entryFault(action, longer, denies, ceiling);
    const message = `servers take ${quote(effective)} to allow ${quote(longer ?? '')} too, and that ${further}`;
    return further ? [{ claim: action, entry, message }] : [];
  });
}

function replyFault(asked: NonNullable<Permissions['resp']>, { resp, label }: Ceiling): string | undefined {
  if (!resp) return `a reply can go to any subject, and ${label} has no permissions.resp`;
  const size = (values: typeof asked, field: 'max' | 'ttl'): number => {
    const value = values[field] || DEFAULT_REPLIES[field];
    return value < 0 ? Infinity : value;
  };
  const field = (['max', 'ttl'] as const).find((each) => size(asked, each) > size(resp, each));
  return field && `resp.${field} is more than that of ${label}`;
}

export function excessesOf(rights: EffectiveRights, ceiling: Ceiling): Excess[] {
  const replies = rights.replies && replyFault(rights.replies, ceiling);
  const bearer = rights.limits.bearer_token && !ceiling.bearer;
  return [
    ...subjectExcesses('pub', rights, ceiling),
    ...subjectExcesses('sub', rights, ceiling),
    ...(replies ? [{ claim: 'resp', message: replies } as const] : []),
    ...(bearer ? [{ claim: 'bearer_token', message: `${ceiling.label} allows no bearer users` } as const] : []),
  ];
}
