// Claims that older servers ignore without a word.
import type { NatsOperator } from '../api/operator.ts';
import { type Path, type Problem, problemAt } from '../jwt/problem.ts';
import { listNames } from './verdict.ts';

/** Names of the servers that are known to run a version before `version`. */
export function serversOlderThan(operator: NatsOperator | undefined, version: string): string[] {
  return (operator?.status.accountServer?.servers ?? [])
    .filter((server) => server.version.localeCompare(version, 'en', { numeric: true }) < 0)
    .map((server) => server.name);
}

export function needsVersion(
  operator: NatsOperator | undefined,
  version: string,
  path: Path,
  used: unknown,
): Problem[] {
  const old = used ? serversOlderThan(operator, version) : [];
  return problemAt(path, old.length > 0 && `needs NATS ${version}, so ${listNames(old)} will ignore it; upgrade them`);
}
