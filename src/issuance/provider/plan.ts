// What to say about a NatsIdentityProvider. Its keys are made by its account's plan, and its entry in the login
// Secret is written by its operator's.
import type { NatsIdentityProvider } from '../../api/identity-provider.ts';
import { LOGIN_SECRET_NAME, sentinelUserName } from '../../api/names.ts';
import { sameName } from '../../api/objects.ts';
import type { CommonStatus } from '../../api/status.ts';
import { formatTime } from '../../api/units.ts';
import { same } from '../../common/equality.ts';
import { keyOf } from '../../common/object-key.ts';
import { problemsInList, quote } from '../../jwt/problem.ts';
import { calloutConfig, signedCallout } from '../callout/config.ts';
import { type Entry, providerEntry } from '../callout/entry.ts';
import { beside, calloutNotReady } from '../callout/objects.ts';
import { loginSecretOf, storedConfig } from '../callout/secret.ts';
import { FIRST_VERSION_WITH_SENTINEL, configuredSentinel, issuedSentinel } from '../callout/sentinel.ts';
import { type Plan, PlanBuilder } from '../plan.ts';
import { Verdict, attempt, listNames } from '../verdict.ts';
import { serversOlderThan } from '../versions.ts';
import { type AccountView, accountNotReady } from '../views/account-view.ts';
import { deliveredKeys } from '../views/signed-account.ts';
import type { World } from '../world.ts';

function requireKeys({ provider, view, keys }: Entry): void {
  const { metadata, spec } = view.account;
  const missing = problemsInList(
    ['spec', 'grants'],
    provider.grants,
    ({ scope }) =>
      !spec.scopes?.some(({ name }) => name === scope) &&
      `NatsAccount ${keyOf(metadata)} has no scope ${quote(scope)}; add it, or name another`,
  ).map(({ path, message }) => ({ path: [...path, 'scope'], message }));
  if (missing.length > 0) throw new Verdict('ScopeNotFound', missing);
  if (keys.includes(undefined)) throw accountNotReady(view, 'has no key for each grant yet');
}

function requirePublished(world: World, { provider, operator }: Entry): void {
  const secret = loginSecretOf(world, operator);
  const callout = calloutConfig(world, operator);
  const config = secret && storedConfig(secret);
  if (config?.omitted.includes(keyOf(provider))) {
    throw new Verdict('TooLarge', `Secret ${LOGIN_SECRET_NAME} is full; remove providers, or users from their Secrets`);
  }
  const published = config?.providers.find((candidate) => sameName(candidate, provider));
  if (!same(published, provider) || !same(config?.callout, callout)) {
    throw calloutNotReady(`NatsOperator ${keyOf(operator.metadata)} to write Secret ${LOGIN_SECRET_NAME}`);
  }
}

function requireSentinel(world: World, builder: PlanBuilder<CommonStatus>, { operator }: Entry): void {
  const name = keyOf(beside(operator, sentinelUserName));
  const sentinel = issuedSentinel(world, operator);
  if (!sentinel) throw calloutNotReady(`NatsUser ${name}`);
  const old = serversOlderThan(operator, FIRST_VERSION_WITH_SENTINEL);
  if (old.length > 0) {
    const message = `default_sentinel needs NATS ${FIRST_VERSION_WITH_SENTINEL}; until you upgrade ${listNames(old)}, clients must also send the creds in Secret ${name}, and the callout itself needs NATS 2.10`;
    builder.warnings.push({ path: [], message });
  } else if (configuredSentinel(world, operator) !== sentinel) {
    throw calloutNotReady(`NatsOperator ${keyOf(operator.metadata)} to write auth.conf`);
  }
}

function requireDelivered(view: AccountView | undefined, keys: (string | undefined)[]): void {
  if (!view || keys.every((key) => key && deliveredKeys(view.account).includes(key))) return;
  const message = `The servers do not have the JWT of NatsAccount ${keyOf(view.account.metadata)} yet`;
  throw new Verdict('WaitingForDelivery', message);
}

function assess(world: World, builder: PlanBuilder<CommonStatus>, object: NatsIdentityProvider): Verdict {
  const entry = providerEntry(world, object);
  const { provider, operator } = entry;
  builder.warnings.push(...entry.warnings);
  requireKeys(entry);
  requirePublished(world, entry);
  requireSentinel(world, builder, entry);
  if (operator.spec.servers && !world.offline) {
    const callout = signedCallout(world, operator);
    requireDelivered(callout, [callout?.signingKey(undefined)]);
    requireDelivered(entry.view, entry.keys);
  }
  builder.wake(provider.notBefore);
  if (builder.now < provider.notBefore) {
    return new Verdict('NotYetValid', `The account admits logins from ${formatTime(provider.notBefore)}`);
  }
  const naming = provider.tenant ? `. Clients name this provider with the prefix ${keyOf(provider)}/` : '';
  return new Verdict('Valid', `A login server in namespace ${operator.metadata.namespace} takes its logins${naming}`);
}

export function planIdentityProvider(world: World, provider: NatsIdentityProvider, now: number): Plan {
  const builder = new PlanBuilder(provider, now);
  if (provider.metadata.deletionTimestamp) return builder;
  return builder.conclude(
    {},
    attempt(() => assess(world, builder, provider)),
  );
}
