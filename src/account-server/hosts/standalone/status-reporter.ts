// Writes an account server's reports into the status of NatsAccounts and of the NatsOperator.
// Several account servers may share these fields, so each writes a report once and then leaves the field alone.
import type { CredentialInUse, Delivery, StreamReport } from '../../../api/account.ts';
import { ACCOUNT, OPERATOR } from '../../../api/kinds.ts';
import { nameFromKey } from '../../../api/objects.ts';
import type { AccountServerReport } from '../../../api/operator.ts';
import { keyOf } from '../../../common/object-key.ts';
import { credentialId } from '../../../issuance/revocation/in-use.ts';
import { isConflict, isForbidden, isNotFound } from '../../../kube/errors.ts';
import type { Informer } from '../../../kube/informer.ts';
import { mergePatchBetween } from '../../../kube/merge-patch.ts';
import type { Resource } from '../../../kube/resources.ts';
import type { WorkQueue, WorkResult } from '../../../kube/work-queue.ts';
import type { RunningProcess } from '../../../process/process.ts';
import { Token } from '../../delivery/wanted.ts';
import type { Reporter } from '../../options.ts';
import { withEarlierServers } from '../../reports.ts';
import type { CachedAccount, CachedOperator, Sources } from './sources.ts';

const FORBIDDEN_PAUSE_MS = 60_000;
const MOST_UNRECORDED = 100;

interface AccountReport {
  uid: string;
  delivery?: Delivery;
  streams?: StreamReport;
  serverJwt?: string;
  unrecordedCredentials?: CredentialInUse[];
}

export class StatusReporter implements Reporter {
  readonly #process: RunningProcess;
  readonly #sources: Sources;
  readonly #systemAccount: () => string | undefined;
  readonly #accountQueue: WorkQueue;
  readonly #operatorQueue: WorkQueue;
  /** What has not been written yet, by `namespace/name`. */
  readonly #unwritten = new Map<string, AccountReport>();
  readonly #forbiddenUntil = new Map<Resource, number>();
  #view: { operatorKey: string | undefined; report: AccountServerReport; writtenTo: Set<string> } | undefined;

  /** `systemAccount` names the account of our credentials: it finds the NatsOperator until the servers have answered. */
  constructor(process: RunningProcess, sources: Sources, systemAccount: () => string | undefined) {
    this.#process = process;
    this.#sources = sources;
    this.#systemAccount = systemAccount;
    this.#accountQueue = process.createQueue({
      name: 'account-report',
      concurrency: 16,
      handler: (key) => this.#writeAccount(key),
    });
    this.#operatorQueue = process.createQueue({
      name: 'operator-report',
      concurrency: 1,
      handler: (key) => this.#writeOperator(key),
    });
    sources.operators.onChange((_, after) => after && this.#operatorQueue.add(keyOf(after.metadata)));
    this.#accountQueue.start();
    this.#operatorQueue.start();
  }

  operator(operatorKey: string | undefined, report: AccountServerReport): void {
    this.#view = { operatorKey, report, writtenTo: new Set() };
    this.findOperator();
  }

  /** Looks again for the NatsOperator that the last report belongs to. */
  findOperator(): void {
    for (const { metadata } of this.#sources.operators.list()) this.#operatorQueue.add(keyOf(metadata));
  }

  delivery(id: string, delivery: Delivery): void {
    this.#note({ uid: id, delivery });
  }

  streams(id: string, streams: StreamReport): void {
    this.#note({ uid: id, streams });
  }

  serverJwt(id: string, serverJwt: string): boolean {
    this.#note({ uid: id, serverJwt });
    return this.#sources.accounts.countByIndex('uid', id) > 0 && Date.now() >= (this.#forbiddenUntil.get(ACCOUNT) ?? 0);
  }

  /** False where status has no room for it now. */
  unrecordedCredential({ metadata, status }: CachedAccount, seen: CredentialInUse): boolean {
    const unwritten = this.#unwritten.get(keyOf(metadata))?.unrecordedCredentials ?? [];
    if (unwritten.length + (status?.unrecordedCredentials?.length ?? 0) >= MOST_UNRECORDED) return false;
    this.#note({ uid: metadata.uid, unrecordedCredentials: [...unwritten, seen] });
    return true;
  }

  #note(report: AccountReport): void {
    const [account] = this.#sources.accounts.byIndex('uid', report.uid);
    if (!account) return;
    const key = keyOf(account.metadata);
    const earlier = this.#unwritten.get(key);
    this.#unwritten.set(key, { ...(earlier?.uid === report.uid && earlier), ...report });
    this.#accountQueue.add(key);
  }

  async #writeAccount(key: string): Promise<WorkResult | void> {
    const { namespace, name } = nameFromKey(key);
    const report = this.#unwritten.get(key);
    const account = this.#sources.accounts.get(namespace, name);
    if (report && account?.metadata.uid === report.uid) {
      const { delivery, streams, serverJwt, unrecordedCredentials } = account.status ?? {};
      const wanted = {
        serverJwt: report.serverJwt ?? serverJwt,
        unrecordedCredentials: withCredentials(unrecordedCredentials, report.unrecordedCredentials),
        delivery: report.delivery && !isOvertaken(report.delivery, account) ? report.delivery : delivery,
        streams: report.streams && report.streams.checkedAt > (streams?.checkedAt ?? '') ? report.streams : streams,
      };
      const later = await this.#patch(
        ACCOUNT,
        this.#sources.accounts,
        account,
        { delivery, streams, serverJwt, unrecordedCredentials },
        wanted,
      );
      if (later) return later;
    }
    if (this.#unwritten.get(key) === report) this.#unwritten.delete(key);
  }

  async #writeOperator(key: string): Promise<WorkResult | void> {
    const { namespace, name } = nameFromKey(key);
    const operator = this.#sources.operators.get(namespace, name);
    const view = this.#view;
    if (!view || !operator || !this.#isOurs(operator, view.operatorKey)) return;
    const stored = operator.status?.accountServer;
    // The one exception to writing once: we are connected, and another account server has written that it is not. That
    // one does not write again, so the two cannot take turns for ever.
    const misleading = view.report.connected && !stored?.connected;
    if (view.writtenTo.has(operator.metadata.uid) && !misleading) return;
    const accountServer = withEarlierServers(view.report, stored);
    const later = await this.#patch(
      OPERATOR,
      this.#sources.operators,
      operator,
      { accountServer: stored },
      { accountServer },
    );
    if (later) return later;
    view.writtenTo.add(operator.metadata.uid);
  }

  #isOurs({ status }: CachedOperator, operatorKey: string | undefined): boolean {
    if (operatorKey) return status?.publicKey === operatorKey;
    return status?.systemAccount !== undefined && status.systemAccount === this.#systemAccount();
  }

  /** Resolves to when to try again, or to undefined when there is nothing left to do. */
  async #patch<View extends CachedAccount | CachedOperator>(
    resource: Resource,
    informer: Informer<View>,
    { metadata: { namespace, name, resourceVersion } }: View,
    before: object,
    after: object,
  ): Promise<WorkResult | undefined> {
    const status = mergePatchBetween(before, after);
    if (!status) return undefined;
    const later = { requeueAfterMs: FORBIDDEN_PAUSE_MS };
    if (Date.now() < (this.#forbiddenUntil.get(resource) ?? 0)) return later;
    const { client, log } = this.#process;
    try {
      // The patch is a difference from this version, and a stale cache must not undo a peer's later report.
      const patch = { metadata: { resourceVersion }, status };
      informer.observe(await client.mergePatch<View>(resource, namespace, name, patch, { subresource: 'status' }));
    } catch (error) {
      if (isNotFound(error)) return undefined;
      if (isConflict(error)) {
        const live = await client.get<View>(resource, namespace, name);
        if (!live) return undefined;
        informer.observe(live);
      }
      if (!isForbidden(error)) throw error;
      if (!this.#forbiddenUntil.has(resource)) {
        log.warn(`may not patch ${resource.plural}/status, so it delivers without reporting there; allow that verb`);
      }
      this.#forbiddenUntil.set(resource, Date.now() + FORBIDDEN_PAUSE_MS);
      return later;
    }
    return undefined;
  }
}

/** One that a peer has reported already stays as it is. */
function withCredentials(
  stored: CredentialInUse[] | undefined,
  added: CredentialInUse[] | undefined,
): CredentialInUse[] | undefined {
  if (!added) return stored;
  const all = [...(stored ?? []), ...added];
  const ids = all.map((seen) => credentialId('', seen));
  return all.filter((_, index) => ids.indexOf(ids[index] ?? '') === index).slice(0, MOST_UNRECORDED);
}

/** Whether a peer has already reported on the account's present JWT, while this report is about another. */
function isOvertaken({ jwtId }: Delivery, { status }: CachedAccount): boolean {
  const stored = status?.delivery?.jwtId;
  if (stored === undefined || stored === jwtId) return false;
  return stored === new Token(status?.jwt ?? '').id;
}
