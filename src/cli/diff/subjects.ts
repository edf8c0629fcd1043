// The subjects that one set of rights allows and another does not.
import type { Permissions } from '../../jwt/claims.ts';
import type { Action, EffectiveRights } from '../../jwt/decide.ts';
import { coversEntry, overlaps, splitQueue } from '../../jwt/subjects.ts';
import type { Access, Outcome } from './report.ts';

/** Entries are `subject` or `subject queue`. */
export type Reach = Record<Action, { allow: string[]; deny: string[] }>;

export const NOTHING: Reach = { pub: { allow: [], deny: [] }, sub: { allow: [], deny: [] } };

export function reachOfRights(rights: EffectiveRights): Reach {
  const listsOf = ({ allow, deny }: EffectiveRights[Action]): Reach[Action] => ({
    allow: allow?.map(({ effective }) => effective) ?? ['>'],
    deny: deny.map(({ effective }) => effective),
  });
  return { pub: listsOf(rights.pub), sub: listsOf(rights.sub) };
}

/** As they are written, with their placeholders. */
export function reachOfPermissions({ pub = {}, sub = {}, resp }: Permissions = {}): Reach {
  return {
    pub: { allow: pub.allow?.length ? pub.allow : resp ? [] : ['>'], deny: pub.deny ?? [] },
    sub: { allow: sub.allow?.length ? sub.allow : ['>'], deny: sub.deny ?? [] },
  };
}

/** For two that overlap. */
function commonSubject(a: string, b: string): string {
  const [first, second] = [a.split('.'), b.split('.')];
  const tokens: string[] = [];
  for (const [index, token] of first.entries()) {
    const other = second[index] as string;
    if (token === '>') return [...tokens, ...second.slice(index)].join('.');
    if (other === '>') return [...tokens, ...first.slice(index)].join('.');
    tokens.push(token === '*' ? other : token);
  }
  return tokens.join('.');
}

function intersection(first: string, second: string): string | undefined {
  const [a, b] = [splitQueue(first), splitQueue(second)];
  if (!overlaps(a.subject, b.subject)) return undefined;
  const subject = commonSubject(a.subject, b.subject);
  if (a.queue === undefined || b.queue === undefined) return [subject, ...[a.queue ?? b.queue ?? []].flat()].join(' ');
  return overlaps(a.queue, b.queue) ? `${subject} ${commonSubject(a.queue, b.queue)}` : undefined;
}

/** What `next` allows that `previous` did not have in its allow list, or had in its deny list. */
function beyond(previous: Reach, next: Reach, action: Action): Access[] {
  const [was, is] = [previous[action], next[action]];
  const added = is.allow.map((entry) => ({ entry, without: [...was.allow, ...is.deny] }));
  const noLongerDenied = was.deny
    .filter((denied) => !is.deny.includes(denied))
    .flatMap((denied) => is.allow.flatMap((allowed) => intersection(denied, allowed) ?? []))
    .map((entry) => ({ entry, without: is.deny }));
  const found = [...added, ...noLongerDenied]
    .filter(({ entry, without }) => !without.includes(entry) && !without.some((other) => coversEntry(other, entry)))
    .map(({ entry, without }) => ({
      entry,
      except: [...new Set(without)].filter((other) => intersection(entry, other)),
    }));
  const includes = (outer: (typeof found)[number], inner: (typeof found)[number]): boolean =>
    coversEntry(outer.entry, inner.entry) &&
    outer.except.every((other) => inner.except.includes(other) || !intersection(other, inner.entry));
  return found
    .filter((one, index) => !found.some((other, at) => includes(other, one) && (at < index || !includes(one, other))))
    .map(({ entry, except }) => ({ action, ...splitQueue(entry), except: except.length > 0 ? except : undefined }));
}

export function compareReach(before: Reach, after: Reach): Required<Pick<Outcome, 'gains' | 'loses'>> {
  return {
    gains: [...beyond(before, after, 'pub'), ...beyond(before, after, 'sub')],
    loses: [...beyond(after, before, 'pub'), ...beyond(after, before, 'sub')],
  };
}
