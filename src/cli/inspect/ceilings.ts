// Ceilings, as `describe` and `can-i` show them.
import type { NatsAccount } from '../../api/account.ts';
import type { CeilingSpec } from '../../api/ceiling.ts';
import { type Ceiling, ceilingDigest, fillIn } from '../../issuance/permissions/ceiling.ts';
import { Verdict, attempt } from '../../issuance/verdict.ts';
import { scopeOf } from '../../jwt/chain.ts';
import type { Found } from './chain.ts';
import type { Section } from './words.ts';

interface JetStreamEntry {
  name: string;
  domain?: string;
  access: string[];
  subjects?: string[];
  consumers?: string[];
}

/** The ceiling that the user's JWT was issued under. Its digest in status finds it without the namespace's labels. */
export function ceilingOf({ userObject, accountObject, account }: Found): Ceiling | undefined {
  const credential = userObject?.status.credential;
  if (!userObject || !accountObject || !credential?.ceiling) return undefined;
  const { metadata } = userObject;
  const scope = scopeOf(account, credential.issuer);
  for (const [index, spec] of (accountObject.spec.ceilings ?? []).entries()) {
    if (spec.namespaces?.includes(metadata.namespace) === false && !spec.namespaceSelector) continue;
    const ceiling = attempt(() => fillIn(accountObject, spec, index, metadata));
    if (ceiling instanceof Verdict) continue;
    if (ceilingDigest(ceiling, scope && (scope.template ?? {})) === credential.ceiling) return ceiling;
  }
  return undefined;
}

function inBrief({
  namespaces,
  namespaceSelector,
  permissions = {},
  jetstream = {},
  maxTtl,
  bearer_token,
}: CeilingSpec): string {
  const whom = [
    ...(namespaces ?? []),
    ...(namespaceSelector ? [`namespaces with ${JSON.stringify(namespaceSelector)}`] : []),
  ];
  const subjects = ({ allow = [], deny = [] }: { allow?: string[]; deny?: string[] } = {}): string =>
    [...(allow.length > 0 ? allow : ['nothing']), ...deny.map((entry) => `except ${entry}`)].join(', ');
  const access = (kind: string, entries: JetStreamEntry[] = []): string[] =>
    entries.map(({ name, domain, access: levels, subjects: published = [], consumers = [] }) =>
      [
        `${kind} ${name}${domain ? ` in ${domain}` : ''}: ${levels.join(', ')}`,
        published.length > 0 && `to ${published.join(', ')}`,
        consumers.length > 0 && `through ${consumers.join(', ')}`,
      ]
        .filter(Boolean)
        .join(' '),
    );
  const parts = [
    `publishes ${subjects(permissions.pub)}`,
    `subscribes ${subjects(permissions.sub)}`,
    permissions.resp && 'replies',
    ...access('stream', jetstream.streams),
    ...access('bucket', jetstream.kv),
    ...access('object store', jetstream.objectStores),
    maxTtl && `for at most ${maxTtl}`,
    bearer_token && 'bearer users too',
  ];
  const everybody = namespaces ? 'nobody' : 'every other namespace';
  return `${whom.join(', ') || everybody}: ${parts.filter(Boolean).join('; ')}`;
}

export const ceilingSection = ({ spec }: NatsAccount): Section => ['Ceilings', (spec.ceilings ?? []).map(inBrief)];
