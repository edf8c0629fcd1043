// The operator's part in logins: the callout's objects, and the login Secret.
import { LOGIN_FORMAT, type LoginConfig, readLoginConfig } from '../../api/login.ts';
import { LOGIN_SECRET_NAME, SecretKey, SecretType } from '../../api/names.ts';
import { type Secret, encodeSecretData } from '../../api/objects.ts';
import type { NatsOperator, OperatorStatus } from '../../api/operator.ts';
import { keyOf } from '../../common/object-key.ts';
import { canonicalJson } from '../../jwt/token.ts';
import { notOurs, writeLasting } from '../keys/keyring.ts';
import { memoize } from '../memo.ts';
import type { PlanBuilder } from '../plan.ts';
import { Verdict, attempt } from '../verdict.ts';
import type { World } from '../world.ts';
import { calloutConfig } from './config.ts';
import { type Entry, providerEntry, providersUnder } from './entry.ts';
import { beside, calloutAccount, provideCalloutObjects, removeCalloutUsers } from './objects.ts';

/** The rest of a Secret's 1 MiB is for the list of providers that did not fit. */
const ROOM = 950 * 1024;
const MOST_OMITTED_LISTED = 200;

export const storedConfig = memoize(readLoginConfig);

/** The login Secret, if there is one yet. Throws where it is not this operator's to write. */
export function loginSecretOf(world: World, operator: NatsOperator): Secret | undefined {
  const name = beside(operator, () => LOGIN_SECRET_NAME);
  const secret = world.secret(name) ?? world.referencedSecret(name);
  if (!secret) return undefined;
  if (secret.type !== SecretType.login) throw notOurs(name, 'delete it');
  const holder = world.operator({ ...name, name: storedConfig(secret)?.operator ?? '' });
  if (holder && holder.metadata.name !== operator.metadata.name && providersUnder(world, holder).length > 0) {
    throw new Verdict(
      'CalloutBlocked',
      `Secret ${keyOf(name)} serves the providers of NatsOperator ${holder.metadata.name}, and a namespace has only one; give NatsOperator ${operator.metadata.name} a namespace of its own`,
    );
  }
  return secret;
}

/**
 * The operator's own namespace goes first. Among tenants, whoever has taken the least goes next, so one that fills
 * the Secret crowds out only itself.
 */
export function shareRoom<T extends Pick<Entry, 'bytes' | 'provider'>>(entries: T[], room: number): Set<T> {
  const taken = new Map<string, number>();
  const ranked = entries.map((entry) => {
    const { namespace, tenant } = entry.provider;
    const total = (taken.get(namespace) ?? 0) + entry.bytes;
    taken.set(namespace, total);
    return { entry, rank: tenant ? total : 0 };
  });
  const fitting = new Set<T>();
  for (const { entry } of ranked.sort((a, b) => a.rank - b.rank)) {
    if (entry.bytes > room) continue;
    room -= entry.bytes;
    fitting.add(entry);
  }
  return fitting;
}

function loginConfig(world: World, operator: NatsOperator, last: LoginConfig | undefined): LoginConfig {
  const answer = attempt(() => calloutConfig(world, operator));
  // While a part is missing or being re-issued, the login server goes on with what it has.
  const kept = last?.callout?.account === calloutAccount(world, operator)?.status.publicKey ? last?.callout : undefined;
  const callout = answer instanceof Verdict ? kept : answer;
  const entries = providersUnder(world, operator)
    .sort((a, b) => (keyOf(a.metadata) < keyOf(b.metadata) ? -1 : 1))
    .map((provider) => attempt(() => providerEntry(world, provider)))
    .filter((entry): entry is Entry => !(entry instanceof Verdict));
  const fitting = shareRoom(entries, ROOM - Buffer.byteLength(JSON.stringify(callout ?? {})));
  const omitted = entries.filter((entry) => !fitting.has(entry)).slice(0, MOST_OMITTED_LISTED);
  return {
    version: LOGIN_FORMAT,
    operator: operator.metadata.name,
    callout,
    providers: entries.filter((entry) => fitting.has(entry)).map(({ provider }) => provider),
    omitted: omitted.map(({ provider }) => keyOf(provider)),
  };
}

/**
 * The callout outlives the last provider, so that auth.conf stays as it is and logins get a quick refusal. Deleting
 * the callout account then removes the rest. What stands in the way is shown by the providers' conditions.
 */
export function provideLogins(world: World, builder: PlanBuilder<OperatorStatus>, operator: NatsOperator): void {
  const name = beside(operator, () => LOGIN_SECRET_NAME);
  const cached = world.secret(name);
  const holds = cached?.type === SecretType.login && storedConfig(cached)?.operator === operator.metadata.name;
  const wanted = providersUnder(world, operator).length > 0;
  if (!wanted && !calloutAccount(world, operator)) {
    if (holds) builder.add({ action: 'deleteSecret', metadata: cached.metadata });
    builder.effects.push(...removeCalloutUsers(world, operator));
    return;
  }
  if (!wanted && !holds) return;
  attempt(() => {
    const existing = loginSecretOf(world, operator);
    const config = loginConfig(world, operator, existing && storedConfig(existing));
    const data = encodeSecretData({ [SecretKey.login]: canonicalJson(config) });
    builder.effects.push(...writeLasting(name, SecretType.login, data, existing));
    if (wanted) builder.effects.push(...provideCalloutObjects(world, operator));
  });
}
