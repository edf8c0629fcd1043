// Tells the operator of credentials that have no record, through their account's status. Most that look so at first
// are about to be recorded or revoked, so each is looked at again before it costs a write.
import type { CredentialInUse } from '../../../api/account.ts';
import { credentialId, isOnRecord, isRefusedBy } from '../../../issuance/revocation/in-use.ts';
import { revocationOf } from '../../../issuance/revocation/record.ts';
import type { RunningProcess } from '../../../process/process.ts';
import { publishedClaims } from '../../connections/known-accounts.ts';
import type { Sources } from './sources.ts';
import type { StatusReporter } from './status-reporter.ts';
import { UserRecordSource, type UserView } from './user-records.ts';

/** For a user's status to follow its Secret. */
const RECORD_DELAY_MS = 1000;
/** For a running operator to revoke a deleted user. */
const REVOCATION_DELAY_MS = 10_000;
const MOST_WAITING = 10_000;

interface Suspect {
  account: string;
  seen: CredentialInUse;
  dueAt: number;
}

export class UnrecordedCredentials {
  readonly users: UserRecordSource;
  readonly #sources: Sources;
  readonly #reporter: StatusReporter;
  readonly #suspects = new Map<string, Suspect>();
  #scheduled = false;

  constructor({ client, log }: RunningProcess, sources: Sources, reporter: StatusReporter) {
    this.#sources = sources;
    this.#reporter = reporter;
    this.users = new UserRecordSource(client, log, (user) => this.#deleted(user));
  }

  suspect(account: string, seen: CredentialInUse, delayMs = RECORD_DELAY_MS): void {
    const id = credentialId(account, seen);
    if (this.#suspects.size >= MOST_WAITING) return;
    const dueAt = Math.min(Date.now() + delayMs, this.#suspects.get(id)?.dueAt ?? Infinity);
    this.#suspects.set(id, { account, seen, dueAt });
    this.#schedule();
  }

  /** Its connections are already open, so no event would tell of them if the operator has missed the deletion. */
  #deleted({ metadata: { namespace, name }, credential, pending }: UserView): void {
    const base = { namespace, name, seenAt: Math.floor(Date.now() / 1000) };
    const revocations = [...pending, ...(credential ? [revocationOf(credential, credential.iat, 0)] : [])];
    for (const { account, publicKey, upTo: iat, validUntil: exp, issuers } of revocations) {
      for (const issuer of issuers)
        this.suspect(account, { ...base, publicKey, issuer, iat, exp }, REVOCATION_DELAY_MS);
    }
  }

  #schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    setTimeout(() => void this.#reportDue(), RECORD_DELAY_MS).unref();
  }

  async #reportDue(): Promise<void> {
    for (const [id, { account, seen, dueAt }] of this.#suspects) {
      if (dueAt > Date.now()) continue;
      const user = await this.users.find(seen);
      const recorded = typeof user === 'object' && isOnRecord(user, account, seen);
      const [holder] = this.#sources.accounts.byIndex('publicKey', account);
      const claims = holder && publishedClaims(holder);
      const admitted = claims && !isRefusedBy(claims, seen, Date.now() / 1000);
      const fresh = { ...seen, seenAt: Math.floor(Date.now() / 1000) };
      // One that finds no room in status waits for the operator to clear the others.
      if (recorded || !admitted || this.#reporter.unrecordedCredential(holder, fresh)) this.#suspects.delete(id);
    }
    this.#scheduled = false;
    if (this.#suspects.size > 0) this.#schedule();
  }
}
