// Compares the cluster and every NATS server with the model.
import type { NatsConnection } from 'nats';
import { type Scenario, eventually } from '../../testbed/index.ts';
import { admittedBy, connectTo, publishable, signingWith } from './client.ts';
import { type Credential, type History, hasExpired, isScoped } from './history.ts';
import type { Hosting } from './hosting.ts';
import type { Logins } from './logins.ts';
import { ACCOUNT_DELETED, type Model, SUBJECTS } from './model.ts';
import { compareObjects } from './objects.ts';
import type { OperatorKeys } from './operator-keys.ts';
import type { Streams } from './streams.ts';
import { compareImports, comparePayloads, compareSharedStreams } from './traffic.ts';

/** `admit` is undefined where the promises allow both. */
interface Expectation {
  admit: boolean | undefined;
  because: string;
}

const EVERY_SUBJECT = [...Object.values(SUBJECTS).flat(), 'feed.>'].sort();
const BEYOND_CEILING = 'it is beyond its ceiling';
const AT_ONCE = 32;

const refuse = (because: string): Expectation => ({ admit: false, because });

export class Oracle {
  /** How many answers of a server were held against the model, and how many the model left open. */
  readonly tally = {
    ...{ admitted: 0, refused: 0, open: 0, carried: 0, blocked: 0, limited: 0, closed: 0 },
    ...{ shared: 0, unshared: 0, invalidBeyondCeiling: 0, externalAdmitted: 0, externalExpired: 0 },
    ...{ loginsAdmitted: 0, loginsRefused: 0, loginsClosed: 0, loginsKept: 0 },
  };
  /** What has been refused in a settled state must never work again. */
  readonly #ended = new Set<Credential>();
  readonly #connections = new Map<Credential, NatsConnection>();

  constructor(
    readonly t: Scenario,
    readonly model: Model,
    readonly history: History,
    readonly operatorKeys: OperatorKeys,
    readonly streams: Streams,
    readonly hosting: Hosting,
    readonly logins: Logins,
  ) {}

  serversOf(credential: Credential) {
    return this.history.isExternal(credential) ? this.hosting.servers : this.t.nats.servers;
  }

  /** What differs from the model. With nothing to report, `accept` takes this state for settled. */
  async compare() {
    const { t, model, history } = this;
    const tally = { ...this.tally };
    const refused: Credential[] = [];
    const problems = await compareObjects(this);
    const keys = await this.operatorKeys.compare();
    problems.push(...keys.problems);
    if (problems.length === 0) problems.push(...(await this.streams.compare()));
    if (problems.length === 0) {
      const queue = [...history.credentials];
      const work = async () => {
        for (let next; (next = queue.pop());) problems.push(...(await this.#try(next, tally, refused)));
      };
      await Promise.all(Array.from({ length: AT_ONCE }, work));
    }
    if (problems.length === 0) {
      const traffic = t.nats.servers.flatMap((server) => [
        compareImports(server, model, history, tally),
        comparePayloads(server, model, history, tally),
        compareSharedStreams(t, server, model, history, tally),
      ]);
      problems.push(...(await Promise.all([this.logins.compare(tally), ...traffic])).flat());
    }
    const accept = async () => {
      Object.assign(this.tally, tally);
      keys.accept();
      for (const credential of refused) this.#ended.add(credential);
      for (const user of model.users.keys()) {
        // A ceiling may have ended its last credential, which then no longer follows the account's keys.
        if (refused.includes(history.of(user).at(-1)!)) history.shaken.add(user);
      }
      history.interim.settled();
      await this.#connectEntitled();
      await this.logins.connectGranted();
    };
    return { problems, accept };
  }

  /** The promise that holds while things cannot settle: every server comes to refuse every deleted user. */
  async awaitDeletedRefused(timeout: number) {
    const { t, history } = this;
    const deleted = history.credentials.filter(
      (each) => !this.#ended.has(each) && !history.isExternal(each) && !history.of(each.user).includes(each),
    );
    const tries = deleted.flatMap((credential) =>
      t.nats.servers.map((server) =>
        eventually(async () => !(await admittedBy(server, credential.creds)), {
          what: `${server.name} to refuse ${describe(history, credential)}, whose user is deleted`,
          timeout,
        }),
      ),
    );
    await Promise.all(tries);
  }

  expectation(credential: Credential): Expectation {
    const { model, history } = this;
    const { user, key, signer, subjects, accountKey, exp } = credential;
    if (hasExpired(credential)) return refuse('it has expired');
    if (history.isExternal(credential)) return { admit: true, because: 'nothing can revoke it' };
    const own = history.of(user);
    if (!own.includes(credential)) return refuse('its user is deleted');
    const barrier = model.barrier(history.accountOf(credential), user, isScoped(credential));
    if (barrier) return refuse(barrier);
    if (this.#ended.has(credential)) return refuse('it had ended before');
    const beyond = history.interim.wasBeyondCeiling(history.accountOf(credential)!, credential);
    if (beyond === 'still') return refuse(BEYOND_CEILING);

    // The operator need not see every state, so what replaced a credential is read from what was issued after it.
    const later = own.slice(own.indexOf(credential) + 1);
    // One that was lost before it reached status replaces nothing until the user can be issued again.
    const standing = model.entitlement(user) ? later : later.filter((other) => history.isRecorded(other));
    // Nor does one that a restore has put back, once it has been replaced in its turn.
    const replacing = standing.filter((other) => !history.restored.has(other) || other === own.at(-1));
    if (replacing.some((other) => other.key !== key)) return refuse('its key was replaced');
    if (replacing.some((other) => String(other.subjects) !== String(subjects))) return refuse('its grant was edited');
    if (replacing.some((other) => other.accountKey !== accountKey)) return refuse('its user has moved');
    if (replacing.some((other) => other.exp < exp && !history.restored.has(other)))
      return refuse('its lifetime was shortened');
    if (history.rotatedKeys.has(signer)) return refuse('its signing key was rotated');
    if (later.length > 0) return { admit: undefined, because: 'nothing later has had to end it' };
    if (model.entitlement(user)) return { admit: true, because: 'it is current' };
    return { admit: history.shaken.has(user) || beyond ? undefined : true, because: 'it is the last good credential' };
  }

  async #try(credential: Credential, tally: Oracle['tally'], refused: Credential[]) {
    const { model, history } = this;
    const servers = this.serversOf(credential);
    const external = history.isExternal(credential);
    const { admit, because } = this.expectation(credential);
    const label = describe(history, credential);
    const authenticator = signingWith(credential.creds);
    const rights = await Promise.all(servers.map((server) => publishable(server, authenticator, EVERY_SUBJECT)));
    const answers = rights.map((subjects) => subjects !== null);
    const admitting = servers.filter((_, index) => answers[index]);
    const names = admitting.map(({ name }) => name).join(', ') || 'no server';
    if (answers.some((answer) => answer !== (admit ?? answers[0]))) {
      return [`${label} is admitted by ${names}, but ${because}.`];
    }
    tally[admit === undefined ? 'open' : admit ? 'admitted' : 'refused'] += answers.length;
    if (external) tally[admit ? 'externalAdmitted' : 'externalExpired']++;
    if (because === BEYOND_CEILING && model.users.get(credential.user)?.invalid) tally.invalidBeyondCeiling++;
    if (admitting.length === 0) {
      // An account whose Secret was kept comes back with the users that it still has.
      if (because !== ACCOUNT_DELETED) refused.push(credential);
      const connection = this.#connections.get(credential);
      if (connection && !this.#ended.has(credential)) tally.closed++;
      return connection?.isClosed() === false ? [`${label} is refused, and its connection is still open.`] : [];
    }

    const kept = isScoped(credential)
      ? [model.accounts.get(history.accountOf(credential)!)!.scope]
      : credential.subjects.filter((subject) => EVERY_SUBJECT.includes(subject));
    const wanted = String((external ? undefined : model.entitlement(credential.user)?.subjects) ?? kept);
    return rights.flatMap((subjects, index) =>
      String(subjects) === wanted
        ? []
        : [`On ${admitting[index]!.name}, ${label} may publish to ${subjects}, not ${wanted}.`],
    );
  }

  /** Leaves a connection open for each current credential, to see that it ends with the credential. */
  async #connectEntitled() {
    const { model, history } = this;
    for (const user of model.users.keys()) {
      if (!model.entitlement(user)) continue;
      history.shaken.delete(user);
      const current = history.of(user).at(-1)!;
      if (this.#connections.get(current)?.isClosed() === false) continue;
      const servers = this.serversOf(current);
      const server = servers[this.#connections.size % servers.length]!;
      this.#connections.set(current, await connectTo(server, current.creds));
    }
  }
}

export function describe(history: History, credential: Credential) {
  const { user, key, signer, iat, exp, subjects } = credential;
  const account = history.accountOf(credential) ?? 'a deleted account';
  const facts = `key ${key.slice(0, 6)}, signer ${signer.slice(0, 6)}, iat ${iat}+${exp - iat}, ${String(subjects) || 'scoped'}`;
  return `credential ${history.credentials.indexOf(credential)} of ${user} in ${account} (${facts})`;
}
