// The Secret with the servers' auth.conf, and the ConfigMaps for leaf servers.
import type { NatsAccount } from '../../api/account.ts';
import { OPERATOR } from '../../api/kinds.ts';
import {
  ConfigMapRole,
  Label,
  MANAGED_BY,
  SecretKey,
  SecretType,
  leafBundleName,
  serverConfigName,
} from '../../api/names.ts';
import { encodeSecretData } from '../../api/objects.ts';
import type { NatsOperator, OperatorStatus } from '../../api/operator.ts';
import { keyOf } from '../../common/object-key.ts';
import { readable } from '../../jwt/error.ts';
import { decode } from '../../jwt/token.ts';
import { ownSecret, writeLasting } from '../keys/keyring.ts';
import { memoize } from '../memo.ts';
import { type PlanBuilder, ownerReference } from '../plan.ts';
import { Verdict, listNames } from '../verdict.ts';
import type { World } from '../world.ts';
import { type AuthConf, renderAuthConf } from './auth-conf.ts';

const LARGEST_VALUE = 1024 * 1024 - 1024;
const HEADER_BYTES = 16 * 1024;
const PRELOAD_LINE = 64;

// One JWT that a server cannot read would keep it from starting, so each is verified.
const preloadEntry = memoize(({ status: { jwt } }: NatsAccount): [string, string][] => {
  const claims = jwt ? readable(() => decode(jwt, 'account')) : undefined;
  return jwt && claims ? [[claims.sub, jwt]] : [];
});

export function preloadOf(accounts: NatsAccount[]): Record<string, string> {
  return Object.fromEntries(accounts.flatMap(preloadEntry));
}

function withinLimit(text: string, what: string, remedy: string): string {
  if (text.length <= LARGEST_VALUE) return text;
  throw new Verdict('TooLarge', `${what} would exceed 1 MiB, so the last one stays; ${remedy}`);
}

/** Its own namespace goes first, then the smallest, so that one large account cannot freeze the file for all. */
function accountsThatFit(
  world: World,
  builder: PlanBuilder<OperatorStatus>,
  { metadata }: NatsOperator,
): NatsAccount[] {
  const size = ({ status }: NatsAccount): number => (status.jwt?.length ?? 0) + PRELOAD_LINE;
  const rank = (account: NatsAccount): number =>
    size(account) + (account.metadata.namespace === metadata.namespace ? 0 : LARGEST_VALUE);
  const accounts = world
    .accountsBy('operator', keyOf(metadata))
    .sort((a, b) => rank(a) - rank(b) || keyOf(a.metadata).localeCompare(keyOf(b.metadata)));
  let room = LARGEST_VALUE - HEADER_BYTES;
  const leftOut = accounts.filter((account) => (room -= size(account)) < 0);
  if (leftOut.length > 0) {
    const names = listNames(leftOut.map((account) => keyOf(account.metadata)));
    builder.warnings.push({
      path: ['spec', 'resolver', 'type'],
      message: `auth.conf has no room for ${names}; use a full resolver`,
    });
  }
  return accounts.slice(0, accounts.length - leftOut.length);
}

export function writeServerConfig(
  world: World,
  builder: PlanBuilder<OperatorStatus>,
  operator: NatsOperator,
  conf: AuthConf,
): void {
  const name = { namespace: operator.metadata.namespace, name: serverConfigName(operator.metadata.name) };
  const existing = ownSecret(world, name, SecretType.configuration);
  // A memory resolver can learn of an account in no other way.
  const preloadAll = conf.resolver.type === 'memory';
  const others = preloadAll ? preloadOf(accountsThatFit(world, builder, operator)) : {};
  const text = renderAuthConf({ ...conf, preload: { ...others, ...conf.preload } });
  const data = encodeSecretData({ [SecretKey.authConf]: withinLimit(text, 'auth.conf', 'use a full resolver') });
  builder.effects.push(...writeLasting(name, SecretType.configuration, { ...existing?.data, ...data }, existing));
}

/** A bundle that no account names any more is emptied, not deleted: a pod keeps the last file of a deleted one. */
export function writeLeafBundles(
  world: World,
  builder: PlanBuilder<OperatorStatus>,
  { metadata }: NatsOperator,
  conf: AuthConf,
): void {
  const { namespace } = metadata;
  const bundles = new Map<string, NatsAccount[]>();
  for (const configMap of world.configMapsIn(namespace, ConfigMapRole.leafBundle)) {
    const ours = configMap.metadata.ownerReferences?.some(({ name }) => name === metadata.name);
    if (ours) bundles.set(configMap.metadata.name, []);
  }
  for (const account of world.accountsBy('leafBundleOperator', keyOf(metadata))) {
    if (account.metadata.namespace !== namespace) continue;
    for (const bundle of account.spec.leafBundles ?? []) {
      const name = leafBundleName(metadata.name, bundle.name);
      bundles.set(name, [...(bundles.get(name) ?? []), account]);
    }
  }
  for (const [name, accounts] of bundles) {
    const preload = { ...preloadOf(accounts), ...conf.preload };
    const text = renderAuthConf({ ...conf, resolver: { type: 'memory' }, preload, defaultSentinel: undefined });
    const existing = world.configMap({ namespace, name });
    if (existing?.data[SecretKey.authConf] === text) continue;
    const labels = { [Label.managedBy]: MANAGED_BY, [Label.role]: ConfigMapRole.leafBundle };
    builder.add({
      action: 'writeConfigMap',
      configMap: {
        metadata: existing?.metadata ?? {
          namespace,
          name,
          labels,
          ownerReferences: [ownerReference(OPERATOR, metadata)],
        },
        data: { [SecretKey.authConf]: withinLimit(text, `ConfigMap ${name}`, 'put fewer accounts in the bundle') },
      },
    });
  }
}
