// Metrics about the objects, worked out when scraped. Per-object series are kept to those that an alert would name.
import { Histogram } from 'prom-client';
import type { NatsAccount } from '../api/account.ts';
import { ACCOUNT, KINDS, USER } from '../api/kinds.ts';
import { type AnyObject, findCondition, isTrue } from '../api/status.ts';
import { parseTime } from '../api/units.ts';
import { keyOf } from '../common/object-key.ts';
import { isDelivered, signedClaims } from '../issuance/views/signed-account.ts';
import { signatureCount } from '../jwt/token.ts';
import type { Metrics, Sample } from '../process/metrics.ts';
import type { Caches } from './cache/caches.ts';

const MOST_OBJECTS = 100;
const OBJECT_LABELS = ['namespace', 'name'];

/** The objects with the lowest values, or with the highest where `order` is -1. */
function extremes<T extends AnyObject>(
  objects: T[],
  value: (object: T) => number | undefined,
  order: 1 | -1,
): Sample[] {
  return objects
    .map((object) => ({ object, measured: value(object) }))
    .filter((entry): entry is { object: T; measured: number } => entry.measured !== undefined)
    .sort((a, b) => (a.measured - b.measured) * order)
    .slice(0, MOST_OBJECTS)
    .map(({ object: { metadata }, measured }) => [{ namespace: metadata.namespace, name: metadata.name }, measured]);
}

function objectCounts(caches: Caches): Sample[] {
  const counts = new Map<string, Sample>();
  for (const kind of KINDS) {
    for (const { metadata, status } of caches.objectsOf(kind).list()) {
      const { status: ready = 'Unknown', reason = '' } = findCondition(status, 'Ready') ?? {};
      const key = `${kind.kind} ${metadata.namespace} ${ready} ${reason}`;
      const sample = counts.get(key) ?? [{ kind: kind.kind, namespace: metadata.namespace, ready, reason }, 0];
      sample[1]++;
      counts.set(key, sample);
    }
  }
  return [...counts.values()];
}

function measureDeliveryLag(metrics: Metrics, caches: Caches): void {
  const lag = new Histogram({
    name: 'nats_jwt_delivery_lag_seconds',
    help: 'Time from signing an account JWT until every answering server has confirmed it',
    buckets: [0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300],
    registers: [metrics.registry],
  });
  const signedAt = new Map<string, number>();
  caches.accounts.onChange((before, after) => {
    if (!after) return void signedAt.delete(before?.metadata.uid ?? '');
    const { uid } = after.metadata;
    if (before && before.status.jwt !== after.status.jwt && !signedAt.has(uid)) signedAt.set(uid, performance.now());
    const since = signedAt.get(uid);
    if (since === undefined || !isDelivered(after)) return;
    lag.observe((performance.now() - since) / 1000);
    signedAt.delete(uid);
  });
}

export function exposeObjectMetrics(metrics: Metrics, caches: Caches): void {
  const { operators, accounts, users } = caches;
  const reported = (): NatsAccount[] =>
    accounts.list().filter(({ status }) => findCondition(status, 'Delivered')?.status === 'False');
  metrics.gauge('nats_jwt_objects', 'Objects by their Ready condition', ['kind', 'namespace', 'ready', 'reason'], () =>
    objectCounts(caches),
  );
  metrics.counter('nats_jwt_signatures_total', 'JWTs signed by this process', [], () => [[{}, signatureCount()]]);
  metrics.gauge('nats_jwt_accounts_undelivered', 'Accounts whose JWT some answering server lacks', [], () => [
    [{}, reported().length],
  ]);
  measureDeliveryLag(metrics, caches);

  for (const [name, field, help] of [
    ['expiration', 'expiresAt', 'expires'],
    ['renewal', 'renewAt', 'is renewed'],
  ] as const) {
    const soonest = (
      kind: string,
      objects: (AnyObject & { status: { expiresAt?: string; renewAt?: string } })[],
    ): Sample[] =>
      extremes(objects, ({ status }) => parseTime(status[field]), 1).map(([labels, time]) => [
        { kind, ...labels },
        time,
      ]);
    metrics.gauge(
      `nats_jwt_${name}_timestamp_seconds`,
      `When a JWT ${help}; the ${MOST_OBJECTS} soonest of each kind`,
      ['kind', ...OBJECT_LABELS],
      () => [...soonest(ACCOUNT.kind, accounts.list()), ...soonest(USER.kind, users.list())],
    );
  }
  metrics.gauge(
    'nats_jwt_account_size_bytes',
    `Size of an account JWT; the ${MOST_OBJECTS} largest`,
    OBJECT_LABELS,
    () => extremes(accounts.list(), ({ status }) => status.jwt?.length, -1),
  );
  metrics.gauge(
    'nats_jwt_account_revocations',
    `Revocations in an account JWT; the ${MOST_OBJECTS} longest lists`,
    OBJECT_LABELS,
    () => extremes(accounts.list(), (account) => Object.keys(signedClaims(account)?.nats.revocations ?? {}).length, -1),
  );

  const answering = ({ status: { accountServer } }: ReturnType<typeof operators.list>[number]): number | undefined =>
    accountServer && (accountServer.connected ? (accountServer.servers?.length ?? 0) : 0);
  metrics.gauge('nats_jwt_servers_answering', "Servers that answer an operator's account server", OBJECT_LABELS, () =>
    extremes(operators.list(), answering, 1),
  );
  metrics.gauge(
    'nats_jwt_servers_confirmed',
    "Servers that have an operator's least delivered account",
    OBJECT_LABELS,
    () =>
      extremes(
        operators.list(),
        (operator) => {
          const servers = answering(operator);
          const signed = accounts.byIndex('operator', keyOf(operator.metadata)).filter(({ status }) => status.jwt);
          return (
            servers && signed.reduce((least, { status }) => Math.min(least, status.delivery?.confirmed ?? 0), servers)
          );
        },
        1,
      ),
  );
  metrics.gauge(
    'nats_jwt_operator_restart_required',
    '1 while a server runs with another operator JWT',
    OBJECT_LABELS,
    () => extremes(operators.list(), ({ status }) => Number(isTrue(status, 'RestartRequired')), -1),
  );
}
