// The limits that the servers have reported.
import type { NatsOperator } from '../api/operator.ts';

/** Undefined until a server has said. */
export function smallestLimit(
  operator: NatsOperator | undefined,
  limit: 'maxPayload' | 'maxControlLine',
): number | undefined {
  const reported = (operator?.status.accountServer?.servers ?? []).flatMap((server) => server[limit] || []);
  return reported.length > 0 ? Math.min(...reported) : undefined;
}
