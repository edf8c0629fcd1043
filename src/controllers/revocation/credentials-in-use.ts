// Judges the credentials for which an account server has found no record, and revokes those that have none.
import type { CredentialInUse, NatsAccount } from '../../api/account.ts';
import { USER } from '../../api/kinds.ts';
import { credentialId, planCredentialInUse } from '../../issuance/revocation/in-use.ts';
import { Verdict, attempt } from '../../issuance/verdict.ts';
import type { WorkQueue, WorkResult } from '../../kube/work-queue.ts';
import { about } from '../audit/entry.ts';
import { on } from '../cache/change.ts';
import { ClusterWorld } from '../cache/cluster-world.ts';
import type { Context } from '../context.ts';
import { nextRun } from '../controller.ts';
import { runWithoutObject } from '../effects.ts';

/** Beyond this many, a report is dropped. The credential is reported again when it is next used. */
const MOST_WAITING = 10_000;

export class CredentialsInUse {
  readonly #context: Context;
  readonly #queue: WorkQueue;
  readonly #waiting = new Map<string, { account: string; seen: CredentialInUse }>();

  constructor(context: Context) {
    this.#context = context;
    this.#queue = context.createQueue({
      name: 'credential-in-use',
      concurrency: 4,
      handler: (key) => this.#judge(key),
    });
  }

  report(account: string, seen: CredentialInUse): void {
    const key = `${seen.namespace}/${seen.name} ${credentialId(account, seen)}`;
    if (this.#waiting.has(key) || this.#waiting.size >= MOST_WAITING) return;
    this.#waiting.set(key, { account, seen });
    this.#queue.add(key, 'urgent');
  }

  /** A separate account server reports in the account's status. */
  start(): void {
    const { accounts } = this.#context.caches;
    const takeReports = ({ status: { publicKey, unrecordedCredentials = [] } }: NatsAccount): void => {
      if (publicKey) for (const seen of unrecordedCredentials) this.report(publicKey, seen);
    };
    on(accounts, ({ after, differs }) => {
      if (after && differs(({ status }) => status.unrecordedCredentials)) takeReports(after);
    });
    accounts.list().forEach(takeReports);
    this.#queue.start();
  }

  async #judge(key: string): Promise<WorkResult | undefined> {
    const waiting = this.#waiting.get(key);
    if (!waiting) return undefined;
    const { account, seen } = waiting;
    const world = new ClusterWorld(this.#context);
    const plan = await world.decide(
      () => attempt(() => planCredentialInUse(world, account, seen, Date.now() / 1000)),
      (decision) => decision,
    );
    if (plan instanceof Verdict) throw world.failedRead ?? new Error(plan.message);
    if (plan.effects.length > 0) {
      const { namespace, name, publicKey, iat } = seen;
      this.#context.log.warn(
        { namespace, name, publicKey, iat, account },
        'revoking a credential that no NatsUser records',
      );
    }
    this.#context.audit.requests.note(about(USER.kind, seen), plan.effects, () => 'Unrecorded');
    await runWithoutObject(this.#context, plan.effects);
    if (plan.wakeAt === undefined) this.#waiting.delete(key);
    return nextRun(plan);
  }
}
