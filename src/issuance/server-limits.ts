// The limits that the servers have reported.
import type { NatsOperator } from '../api/operator.ts';

/** Undefined until a server has said. */
export function smallestLimit(
  operator: NatsOperator | undefined,
  limit: 'maxPayload' | 'maxControlLine',
): number | undefined {
  const { servers = [], leafLimits = [] } = operator?.status.accountServer ?? {};
  const reported = servers.flatMap((server) => server[limit] || []);
  if (limit === 'maxPayload') reported.push(...leafLimits.map(({ maxPayload }) => maxPayload));
  return reported.length > 0 ? Math.min(...reported) : undefined;
}
