// Which ceiling bounds a user, and what it comes to for that user.
import type { NatsAccount } from '../../api/account.ts';
import { type CeilingSpec, LARGEST_CEILINGS, ceilings } from '../../api/ceiling.ts';
import { type ObjectName, jsonBytes } from '../../api/objects.ts';
import { durationSeconds } from '../../api/units.ts';
import { keyOf } from '../../common/object-key.ts';
import type { Permissions } from '../../jwt/claims.ts';
import type { Action } from '../../jwt/decide.ts';
import { type Problem, problemAt, problemsInList, quote, under } from '../../jwt/problem.ts';
import { type Placeholder, parsePlaceholders } from '../../jwt/templates.ts';
import { validatePermissionLimits } from '../../jwt/validate-user.ts';
import { digest, unique } from '../compare.ts';
import { memoize } from '../memo.ts';
import { schemaProblems } from '../spec.ts';
import { Verdict } from '../verdict.ts';
import type { World } from '../world.ts';
import { jetStreamProblems, jetStreamSubjects } from './jetstream.ts';
import { SHORTEST_TTL } from './lifetime.ts';
import { type Access, LABELS_UNKNOWN, namespaceAccess } from './namespaces.ts';
import { permissionClaims } from './rights.ts';

/** A ceiling with one user's namespace and name filled in. */
export interface Ceiling extends Record<Action, { allow: string[]; deny: string[] }> {
  /** Names it in messages. */
  label: string;
  /** The `$JS` subjects of the access that it names. No other entry allows such a subject. */
  jetStream: string[];
  resp: Permissions['resp'];
  maxTtl: number | undefined;
  bearer: boolean;
}

export const isJetStreamSubject = (subject: string): boolean => subject.startsWith('$JS.');

/** What a placeholder in a ceiling stands for. No other tag may: whoever writes a user could give it any value. */
function fieldOf(placeholder: Placeholder): keyof ObjectName | undefined {
  if (placeholder.kind === 'name') return 'name';
  if (placeholder.kind !== 'tag') return undefined;
  return placeholder.key === 'k8s-namespace' ? 'namespace' : placeholder.key === 'k8s-name' ? 'name' : undefined;
}

function placeholderFault(entry: string): string | undefined {
  const unusable = parsePlaceholders(entry).find((placeholder) => !fieldOf(placeholder));
  return unusable && `${quote(unusable.text)} cannot stand in a ceiling; use {{tag(k8s-namespace)}} or {{name()}}`;
}

/** We fill placeholders in, and not the server, so each entry is checked by itself. */
function entryFault(action: Action, entry: string): string | undefined {
  const filled = parsePlaceholders(entry).reduce((text, { text: found }) => text.replaceAll(found, 'x'), entry);
  return placeholderFault(entry) ?? validatePermissionLimits({ [action]: { allow: [filled] } })[0]?.message;
}

const problemsOf = memoize((spec: CeilingSpec): Problem[] => {
  const { permissions = {}, jetstream, maxTtl } = spec;
  const lists = (['pub', 'sub'] as const).flatMap((action) =>
    (['allow', 'deny'] as const).flatMap((list) =>
      problemsInList(['permissions', action, list], permissions[action]?.[list], (entry) => entryFault(action, entry)),
    ),
  );
  const subjects = jetstream ? jetStreamSubjects(jetstream) : [];
  return [
    ...lists,
    ...jetStreamProblems(jetstream),
    ...problemAt(['jetstream'], subjects.map((subject) => entryFault('pub', subject)).find(Boolean)),
    ...problemAt(['maxTtl'], (durationSeconds(maxTtl) ?? Infinity) < SHORTEST_TTL && 'must be at least 2s'),
  ];
});

/** Paths are relative to the spec. */
export function ceilingProblems(specs: CeilingSpec[] = []): Problem[] {
  return [
    ...problemAt(
      ['ceilings'],
      jsonBytes(specs) > LARGEST_CEILINGS && 'take more than 128 KiB; use placeholders and selectors',
    ),
    ...specs.flatMap((spec, index) => under(['ceilings', index], problemsOf(spec))),
  ];
}

function matchOf(world: World, { metadata }: NatsAccount, spec: CeilingSpec, namespace: string): Access {
  if (spec.namespaces ?? spec.namespaceSelector)
    return namespaceAccess(world, namespace, spec.namespaces, spec.namespaceSelector);
  return namespace === metadata.namespace ? 'denied' : 'allowed';
}

/** The place of the first ceiling that matches or may match, or -1. */
function ceilingIndex(world: World, account: NatsAccount, namespace: string): number {
  return account.spec.ceilings?.findIndex((spec) => matchOf(world, account, spec, namespace) !== 'denied') ?? -1;
}

export const mayHaveCeiling = (world: World, account: NatsAccount, namespace: string): boolean =>
  ceilingIndex(world, account, namespace) >= 0;

const isSound = memoize(
  (spec: CeilingSpec): boolean => schemaProblems(ceilings, [spec]).length + problemsOf(spec).length === 0,
);

export function fillIn({ metadata }: NatsAccount, spec: CeilingSpec, index: number, user: ObjectName): Ceiling {
  const label = `the ceiling spec.ceilings[${index}] of NatsAccount ${keyOf(metadata)}`;
  const fill = (entry: string): string =>
    parsePlaceholders(entry).reduce((text, placeholder) => {
      const value = user[fieldOf(placeholder) ?? 'namespace'];
      // Under `{{name()}}.in`, the user `a.b` would otherwise get subjects of another shape.
      if (!value.includes('.')) return text.replaceAll(placeholder.text, value);
      const message = `${label} puts this name into subjects; choose one without a dot`;
      throw new Verdict('ExceedsCeiling', message, ['metadata', 'name']);
    }, entry);
  const { pub, sub, resp } = permissionClaims(spec.permissions);
  const filled = (entries: string[] = []): string[] => unique(entries.map(fill));
  const ofJetStream = filled(spec.jetstream && jetStreamSubjects(spec.jetstream));
  const maxTtl = durationSeconds(spec.maxTtl);
  return {
    label,
    pub: {
      allow: unique([...filled(pub?.allow), ...ofJetStream]).filter((subject) => !isJetStreamSubject(subject)),
      deny: filled(pub?.deny),
    },
    sub: { allow: filled(sub?.allow), deny: filled(sub?.deny) },
    jetStream: ofJetStream.filter(isJetStreamSubject),
    resp,
    maxTtl: maxTtl === undefined ? undefined : Math.floor(maxTtl),
    bearer: spec.bearer_token ?? false,
  };
}

/**
 * From the spec as it stands, so that a fault in another field cannot hold back a ceiling that shrinks. Throws where
 * the ceiling is not known, and then nothing is issued and nothing ended.
 */
export function ceilingFor(world: World, account: NatsAccount, user: ObjectName): Ceiling | undefined {
  const index = ceilingIndex(world, account, user.namespace);
  const spec = account.spec.ceilings?.[index];
  if (account.omitted?.includes('ceilings') === true || (spec && !isSound(spec))) {
    const message = `NatsAccount ${keyOf(account.metadata)} has a fault in spec.ceilings; see its Ready condition`;
    throw new Verdict('AccountNotReady', message);
  }
  if (!spec) return undefined;
  if (matchOf(world, account, spec, user.namespace) === 'unknown')
    throw new Verdict('NamespaceLabelsUnknown', LABELS_UNKNOWN);
  return fillIn(account, spec, index, user);
}

/** Changes whenever a JWT that was within the ceiling has to be judged again. `template` is that of its scope. */
export function ceilingDigest({ label, ...bounds }: Ceiling, template: Permissions | undefined): string {
  return digest([bounds, template]);
}
