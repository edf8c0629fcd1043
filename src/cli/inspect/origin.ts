// Tracing an entry of a JWT back to the field of the manifest that put it there.
import { ACCOUNT_RULE, USER_RULE } from '../../api/kinds.ts';
import { type ObjectName, referenceFrom } from '../../api/objects.ts';
import type { UserRights } from '../../api/rights.ts';
import { ACCOUNT_PRESETS, type NatsAccountRule, type NatsUserRule, USER_PRESETS } from '../../api/rules.ts';
import { keyOf } from '../../common/object-key.ts';
import { jetStreamSubjects } from '../../issuance/permissions/jetstream.ts';
import { overlay } from '../../issuance/permissions/rights.ts';
import { ruleRights } from '../../issuance/permissions/rules.ts';
import type { OperatorDefaults } from '../../issuance/views/operator-view.ts';
import { scopeOf } from '../../jwt/chain.ts';
import type { Action, EffectiveRights, Entry } from '../../jwt/decide.ts';
import type { Cluster } from '../cluster.ts';
import { ceilingOf } from './ceilings.ts';
import type { Found } from './chain.ts';

export interface Origin {
  /** `jwt` where no manifest that can be read has the entry. */
  kind: 'inline' | 'rule' | 'jetstream' | 'inbox' | 'scope' | 'default' | 'ceiling' | 'jwt';
  text: string;
}

/** One manifest's part of a user's rights. */
export interface Layer {
  kind: Origin['kind'];
  /** Names a field of `rights` as that manifest has it. */
  label: (field: string) => string;
  rights: UserRights;
}

async function ruleLayers(cluster: Cluster, name: ObjectName | undefined, scope?: string): Promise<Layer[]> {
  if (!name) return [];
  const spec = USER_PRESETS.get(name.name) ?? (await cluster.peek<NatsUserRule>(USER_RULE, name))?.spec;
  const label = (field: string): string => {
    const flat = field.replace(/^permissions\.(\w+)\.(\w)/, (_, action: string, l: string) => action + l.toUpperCase());
    return `spec.${flat} of NatsUserRule ${keyOf(name)}${scope ? `, through the scope ${scope}` : ''}`;
  };
  return spec ? [{ kind: scope ? 'scope' : 'rule', label, rights: ruleRights(spec) }] : [];
}

/** A default of the account's operator, which the account's status repeats for those who may not read that. */
function operatorDefault({ accountObject }: Found, field: keyof OperatorDefaults): ObjectName | undefined {
  const operator = accountObject?.status.operator;
  const name = operator?.[field];
  return operator && name ? { namespace: operator.namespace, name } : undefined;
}

async function accountRuleOf(cluster: Cluster, found: Found): Promise<NatsAccountRule | undefined> {
  const { accountObject: account } = found;
  const name = account?.spec.ruleRef
    ? referenceFrom(account.metadata, account.spec.ruleRef)
    : operatorDefault(found, 'defaultAccountRule');
  return name && !ACCOUNT_PRESETS.has(name.name) ? cluster.peek<NatsAccountRule>(ACCOUNT_RULE, name) : undefined;
}

async function defaultRuleName(cluster: Cluster, found: Found): Promise<ObjectName | undefined> {
  const holder = found.accountObject?.spec.defaultUserRule ? found.accountObject : await accountRuleOf(cluster, found);
  const name = holder?.spec.defaultUserRule;
  return holder && name ? { namespace: holder.metadata.namespace, name } : operatorDefault(found, 'defaultUserRule');
}

async function defaultLayers(cluster: Cluster, found: Found): Promise<Layer[]> {
  const holders = { NatsAccount: found.accountObject, NatsAccountRule: await accountRuleOf(cluster, found) };
  return Object.entries(holders).flatMap(([kind, holder]): Layer[] => {
    if (!holder) return [];
    const label = (field: string): string => `spec.default_${field} of ${kind} ${keyOf(holder.metadata)}`;
    return [{ kind: 'default', label, rights: { permissions: holder.spec.default_permissions } }];
  });
}

/** The manifests behind a user's own rights or its scope's. The one whose values win comes first. */
export async function rightsLayers(cluster: Cluster, found: Found): Promise<Layer[]> {
  const { userObject, accountObject } = found;
  if (!userObject) return [];
  const { metadata, spec, status } = userObject;
  const scopeName = status.credential?.scope;
  if (scopeName === undefined) {
    const rule = spec.ruleRef ? referenceFrom(metadata, spec.ruleRef) : await defaultRuleName(cluster, found);
    const label = (field: string): string => `spec.${field} of NatsUser ${keyOf(metadata)}`;
    return [{ kind: 'inline', label, rights: spec }, ...(await ruleLayers(cluster, rule))];
  }
  const scope = accountObject?.spec.scopes?.find(({ name }) => name === scopeName);
  if (!accountObject || !scope) return [];
  const label = (field: string): string =>
    `${field} of the scope ${scopeName} in NatsAccount ${keyOf(accountObject.metadata)}`;
  const rule = scope.ruleRef && referenceFrom(accountObject.metadata, scope.ruleRef);
  return [{ kind: 'scope', label, rights: scope }, ...(await ruleLayers(cluster, rule, scopeName))];
}

export const inboxPrefixOf = (layers: Layer[]): string | undefined =>
  layers.reduce<string | undefined>((winner, { rights }) => overlay(rights.inboxPrefix, winner), undefined);

function traceIn(layers: Layer[], action: Action, { list, written }: Entry): Origin | undefined {
  for (const { kind, label, rights } of layers) {
    const index = rights.permissions?.[action]?.[list]?.indexOf(written) ?? -1;
    if (index >= 0) return { kind, text: label(`permissions.${action}.${list}[${index}]`) };
  }
  for (const { label, rights } of list === 'allow' ? layers : []) {
    const { jetstream, inboxPrefix } = rights;
    if (action === 'sub' && written === `${inboxPrefix}.>`) return { kind: 'inbox', text: label('inboxPrefix') };
    const added = jetstream && (action === 'pub' ? jetStreamSubjects(jetstream) : ['_INBOX.>']);
    if (added?.includes(written)) return { kind: 'jetstream', text: label('jetstream') };
  }
  return undefined;
}

/** Where the permissions as a whole are kept. */
export function originOfRights({ user, account }: Found, { source }: EffectiveRights): Origin | undefined {
  if (source === 'default') return { kind: 'default', text: "the account's default permissions" };
  if (source === 'scope') {
    const scope = user && scopeOf(account, user.iss);
    return { kind: 'scope', text: `the scope ${scope?.role ?? scope?.key} in the account JWT` };
  }
  return source === 'user' ? { kind: 'jwt', text: 'the user JWT' } : undefined;
}

export async function originOfEntry(
  cluster: Cluster,
  found: Found,
  rights: EffectiveRights,
  action: Action,
  entry: Entry,
): Promise<Origin | undefined> {
  const layers = await (rights.source === 'default' ? defaultLayers : rightsLayers)(cluster, found);
  // Besides its own entries, a ceiling adds the denies that keep a user within it.
  const ceiling = rights.source === 'user' ? ceilingOf(found) : undefined;
  return traceIn(layers, action, entry) ?? (ceiling && { kind: 'ceiling', text: ceiling.label });
}
