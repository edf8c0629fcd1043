import { parser } from '@prometheus-io/lezer-promql';
import type { KubeObject } from '../../testbed/index.ts';

/** The PromQL of the alert rules and the dashboard among a release's objects. */
export function queriesOf(objects: KubeObject[]): string[] {
  const { groups } = objects.find(({ kind }) => kind === 'PrometheusRule')!.spec;
  const { panels } = JSON.parse(objects.find(({ kind }) => kind === 'ConfigMap')!.data['nats-jwt-operator.json']);
  return [...groups.flatMap(({ rules }: any) => rules), ...panels.flatMap(({ targets }: any) => targets)].map(
    ({ expr }) => expr.replaceAll('$__rate_interval', '5m'),
  );
}

/** The metrics and labels that a query names. It throws on a syntax error. */
export function namesIn(query: string): { metrics: string[]; labels: string[] } {
  const names = { metrics: [] as string[], labels: [] as string[] };
  parser
    .configure({ strict: true })
    .parse(query)
    .iterate({
      enter({ name, from, to }) {
        if (name === 'Identifier') names.metrics.push(query.slice(from, to));
        if (name === 'LabelName') names.labels.push(query.slice(from, to));
      },
    });
  return names;
}
