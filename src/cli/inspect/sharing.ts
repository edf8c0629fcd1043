// Who shares what with whom, from the accounts' signed JWTs.
import type { NatsAccount } from '../../api/account.ts';
import { referenceFrom } from '../../api/objects.ts';
import { sharedTypeOf } from '../../api/sharing.ts';
import { keyOf } from '../../common/object-key.ts';
import { signedClaims } from '../../issuance/views/signed-account.ts';
import type { AccountClaims, Export, Import } from '../../jwt/claims.ts';
import { readable } from '../../jwt/error.ts';
import { activationFault, exportFor, hasOwnKeyInPlace } from '../../jwt/sharing.ts';
import { contains } from '../../jwt/subjects.ts';
import { decode } from '../../jwt/token.ts';
import { exportedSubject } from '../../jwt/validate-imports.ts';

export interface Share {
  /** `namespace/name`, or the public key of an account that cannot be seen. */
  exporter: string;
  /** Absent for an export that nobody imports. */
  importer?: string;
  type: 'stream' | 'service';
  subject: string;
  localSubject?: string;
  private?: boolean;
  /** `unknown`: the exporter cannot be seen. */
  state: 'active' | 'broken' | 'unknown' | 'unused';
}

export interface Sharing {
  accounts: string[];
  shares: Share[];
}

function works(exporter: AccountClaims, offered: Export, importer: string, entry: Import, now: number): boolean {
  if (offered.account_token_position) return hasOwnKeyInPlace(offered, entry, importer);
  if (!offered.token_req) return true;
  const token = readable(() => decode(entry.token ?? '', 'activation'));
  return token !== undefined && (token.nbf ?? 0) <= now && !activationFault(exporter, offered, token, now);
}

/** What the `selected` accounts take and give. `all` has them and every other account that can be seen. */
export function sharingOf(all: NatsAccount[], selected: NatsAccount[], now: number): Sharing {
  const byKey = new Map(all.map((account) => [account.status.publicKey, account]));
  const byName = new Map(all.map((account) => [keyOf(account.metadata), account]));
  const used = new Set<Export | undefined>();
  const shares: Share[] = [];
  for (const account of all) {
    const importer = keyOf(account.metadata);
    const claims = signedClaims(account);
    const imports = claims?.nats.imports ?? [];
    for (const entry of imports) {
      const partner = byKey.get(entry.account);
      const theirs = partner && signedClaims(partner);
      const subject = exportedSubject(entry);
      const offered = exportFor(theirs, entry);
      used.add(offered);
      const active = theirs && offered && works(theirs, offered, claims?.sub ?? '', entry, now);
      shares.push({
        exporter: partner ? keyOf(partner.metadata) : entry.account,
        importer,
        type: entry.type,
        subject,
        localSubject: entry.local_subject,
        private: offered?.token_req ?? (entry.token ? true : undefined),
        state: !partner ? 'unknown' : active ? 'active' : 'broken',
      });
    }
    // An import by name stays out of the JWT until it can work.
    for (const spec of account.spec.imports ?? []) {
      if (!spec.accountRef) continue;
      const exporter = keyOf(referenceFrom(account.metadata, spec.accountRef));
      const key = byName.get(exporter)?.status.publicKey;
      const type = sharedTypeOf(spec);
      const isIt = (entry: Import): boolean =>
        entry.type === type && entry.account === (key ?? entry.account) && contains(spec.subject, entry.subject);
      if (!imports.some(isIt)) shares.push({ exporter, importer, type, subject: spec.subject, state: 'broken' });
    }
  }
  for (const account of selected) {
    for (const offered of signedClaims(account)?.nats.exports ?? []) {
      const { type, subject, token_req } = offered;
      if (used.has(offered)) continue;
      shares.push({ exporter: keyOf(account.metadata), type, subject, private: token_req, state: 'unused' });
    }
  }
  const own = new Set(selected.map(({ metadata }) => keyOf(metadata)));
  const relevant = shares.filter(({ exporter, importer = '' }) => own.has(exporter) || own.has(importer));
  const partners = relevant.flatMap(({ exporter, importer }) => [exporter, importer ?? exporter]);
  return { accounts: [...new Set([...own, ...partners])].sort(), shares: relevant };
}
