// The server drops an import that leads back to its own account, and says so only in its log.
import type { AccountBody, Import } from '../../jwt/claims.ts';
import { overlaps } from '../../jwt/subjects.ts';
import { exportedSubject, localSubject } from '../../jwt/validate-imports.ts';
import { accountWithKey } from '../keys/key-ownership.ts';
import { signedClaims } from '../views/signed-account.ts';
import type { World } from '../world.ts';

/** The imports of an exporter through which the server goes on searching for `subject`. */
function onward(exporter: AccountBody, type: Import['type'], subject: string): Import[] {
  const imports = (exporter.imports ?? []).filter((entry) => entry.type === type);
  if (type === 'service') return imports.filter((entry) => overlaps(subject, exportedSubject(entry)));
  const exported = exporter.exports?.some((entry) => entry.type === type && overlaps(subject, entry.subject));
  return exported ? imports.filter((entry) => overlaps(subject, localSubject(entry))) : [];
}

/** An account on a cycle, with the import by which the cycle leaves it. */
export interface Hop {
  account: string;
  entry: Import;
}

/** The rest of a cycle that this import would close, if it would. */
export function cycleThrough(world: World, importer: string, entry: Import): Hop[] | undefined {
  const subjects = entry.type === 'service' ? [localSubject(entry)] : [localSubject(entry), entry.subject];
  for (const subject of subjects) {
    const seen = new Set<string>();
    const search = (account: string): Hop[] | undefined => {
      if (account === importer) return [];
      if (seen.has(account)) return undefined;
      seen.add(account);
      const exporter = accountWithKey(world, account);
      const claims = exporter && signedClaims(exporter);
      for (const next of claims ? onward(claims.nats, entry.type, subject) : []) {
        const rest = search(next.account);
        if (rest) return [{ account, entry: next }, ...rest];
      }
      return undefined;
    };
    const cycle = search(entry.account);
    if (cycle) return cycle;
  }
  return undefined;
}
