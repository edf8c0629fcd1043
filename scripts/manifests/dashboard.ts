// The Grafana dashboard. Replicas report the same objects, hence `max` in the queries.

interface Panel {
  title: string;
  unit?: string;
  /** PromQL by legend. */
  queries: Record<string, string>;
}

const JOB = 'job="$job"';
const OBJECTS = 'max by (kind, namespace, ready, reason) (nats_jwt_objects)';
const NOT_READY = 'max by (kind, namespace, reason) (nats_jwt_objects{ready!="True"})';
const NAME = '{{namespace}}/{{name}}';
const rate = (series: string, by: string): string => `sum by (${by}) (rate(${series}[$__rate_interval]))`;
const perObject = (metric: string): string => `max by (namespace, name) (${metric})`;
const soonest = (metric: string): string => `bottomk(10, max by (kind, namespace, name) (${metric}) - time() > 0)`;

const STATS: Panel[] = [
  { title: 'Leaders', queries: { leaders: `sum(leader_election_master_status{${JOB}})` } },
  { title: 'Objects not Ready', queries: { objects: `sum(${NOT_READY}) or vector(0)` } },
  { title: 'Accounts not delivered', queries: { accounts: 'max(nats_jwt_accounts_undelivered)' } },
  {
    title: 'NATS restarts required',
    queries: { operators: `sum(${perObject('nats_jwt_operator_restart_required')})` },
  },
];

const GRAPHS: Panel[] = [
  { title: 'Objects', queries: { '{{kind}}': `sum by (kind) (${OBJECTS})` } },
  { title: 'Not Ready, by reason', queries: { '{{kind}} {{reason}}': `sum by (kind, reason) (${NOT_READY})` } },
  { title: 'Signatures', unit: 'ops', queries: { signatures: rate('nats_jwt_signatures_total', 'job') } },
  {
    title: 'NATS servers',
    queries: {
      [`${NAME} answering`]: perObject('nats_jwt_servers_answering'),
      [`${NAME} confirmed`]: perObject('nats_jwt_servers_confirmed'),
    },
  },
  {
    title: 'From signature to confirmation',
    unit: 's',
    queries: {
      median: `histogram_quantile(0.5, ${rate('nats_jwt_delivery_lag_seconds_bucket', 'le')})`,
      '99th percentile': `histogram_quantile(0.99, ${rate('nats_jwt_delivery_lag_seconds_bucket', 'le')})`,
    },
  },
  { title: 'Next expiries', unit: 's', queries: { [NAME]: soonest('nats_jwt_expiration_timestamp_seconds') } },
  { title: 'Next renewals', unit: 's', queries: { [NAME]: soonest('nats_jwt_renewal_timestamp_seconds') } },
  {
    title: 'Largest account JWTs',
    unit: 'bytes',
    queries: { [NAME]: `topk(10, ${perObject('nats_jwt_account_size_bytes')})` },
  },
  { title: 'Longest revocation lists', queries: { [NAME]: `topk(10, ${perObject('nats_jwt_account_revocations')})` } },
  {
    title: 'Reconciles',
    unit: 'ops',
    queries: { '{{controller}} {{result}}': rate(`controller_runtime_reconcile_total{${JOB}}`, 'controller, result') },
  },
  { title: 'Queue depth', queries: { '{{controller}}': `sum by (controller) (workqueue_depth{${JOB}})` } },
  {
    title: 'Kubernetes API requests',
    unit: 'reqps',
    queries: { '{{method}} {{code}}': rate(`rest_client_requests_total{${JOB}}`, 'method, code') },
  },
];

const datasource = { type: 'prometheus', uid: '${datasource}' };
const GRID_WIDTH = 24;
const STAT = { w: GRID_WIDTH / STATS.length, h: 4 };
const GRAPH = { w: 8, h: 8 };

function layOut(panels: Panel[], type: string, size: { w: number; h: number }, top: number): object[] {
  const perRow = GRID_WIDTH / size.w;
  return panels.map(({ title, unit = 'short', queries }, index) => ({
    type,
    title,
    datasource,
    gridPos: { ...size, x: (index % perRow) * size.w, y: top + Math.floor(index / perRow) * size.h },
    fieldConfig: { defaults: { unit }, overrides: [] },
    targets: Object.entries(queries).map(([legendFormat, expr], position) => ({
      refId: 'ABCD'[position],
      expr,
      legendFormat,
    })),
  }));
}

export const dashboard = {
  uid: 'nats-jwt-operator',
  title: 'NATS JWT operator',
  schemaVersion: 39,
  refresh: '1m',
  time: { from: 'now-6h', to: 'now' },
  templating: {
    list: [
      { name: 'datasource', label: 'Data source', type: 'datasource', query: 'prometheus' },
      {
        name: 'job',
        label: 'Job',
        type: 'query',
        datasource,
        query: 'label_values(nats_jwt_objects, job)',
        refresh: 2,
      },
    ],
  },
  panels: [...layOut(STATS, 'stat', STAT, 0), ...layOut(GRAPHS, 'timeseries', GRAPH, STAT.h)].map((panel, index) => ({
    id: index + 1,
    ...panel,
  })),
};
