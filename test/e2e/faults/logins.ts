// Password logins through the auth callout: who is let in, and what becomes of their open connections.
import type { NatsConnection } from 'nats';
import type { ProductProcess, Scenario } from '../../testbed/index.ts';
import { hash, startLoginServer } from '../login/fixture.ts';
import { passwordsName } from './actions.ts';
import { connectWith, publishable } from './client.ts';
import type { History } from './history.ts';
import type { State } from './interim.ts';
import { ACCOUNTS, LOGINS, type Model, SUBJECTS } from './model.ts';

type Tally = Record<'loginsAdmitted' | 'loginsRefused' | 'loginsClosed' | 'loginsKept', number>;

const PASSWORD = 'secret';
const PAIRS = ACCOUNTS.flatMap((account) => LOGINS.map((login) => [account, login] as const));

/** What the manual says a login's connection ends with. Undefined where it is not granted. */
function termsOf({ accounts, providers }: Pick<State, 'accounts' | 'providers'>, name: string, login: string) {
  const [account, provider] = [accounts.get(name), providers.get(name)];
  if (!account?.scope || !provider?.grants.includes(login)) return undefined;
  return `${account.scope} ${account.scopeKey} ${provider.source}`;
}

export class Logins {
  #process?: ProductProcess;
  /** By account and login: the connection that was made when things last settled. */
  readonly #open = new Map<string, { connection: NatsConnection; terms: string; isServerUp: () => boolean }>();
  #opened = 0;

  constructor(
    readonly t: Scenario,
    readonly model: Model,
    readonly history: History,
  ) {}

  /** The login server's watch goes through the proxy too, and suffers what the operator's do. */
  async start(silenceSeconds: number) {
    const { t } = this;
    const hashes = Object.fromEntries(LOGINS.map((login) => [login, hash(PASSWORD)]));
    await t.apply([0, 1].map((source) => t.secretManifest(passwordsName(source), hashes)));
    this.#process = await startLoginServer(t, [], { KUBE_WATCH_SILENCE_SECONDS: String(silenceSeconds) });
  }

  async compare(tally: Tally) {
    if (!this.#process) return [];
    if (!this.#process.running) return [`The login server crashed:\n${this.#process.output.slice(-2000)}`];
    const sentinel = await this.#sentinel();
    const found = PAIRS.map(async ([account, login]) => [
      ...this.#compareConnection(account, login, tally),
      ...(await this.#compareAdmission(account, login, sentinel, tally)),
    ]);
    return (await Promise.all(found)).flat();
  }

  async connectGranted() {
    const { t, model } = this;
    if (!this.#process) return;
    const sentinel = await this.#sentinel();
    const before = [...this.#open.values()];
    this.#open.clear();
    for (const { connection } of before) await connection.close();
    for (const [account, login] of PAIRS) {
      const terms = termsOf(model, account, login);
      if (!terms) continue;
      const server = t.nats.server(this.#opened++ % t.nats.servers.length);
      const authenticator = this.#authenticator(account, login, sentinel);
      if (model.isStuck(account) && !(await publishable(server, authenticator, []))) continue;
      const { process } = server;
      const connection = await connectWith(server, authenticator);
      this.#open.set(`${account} ${login}`, { connection, terms, isServerUp: () => process!.running });
    }
  }

  /** Whether it was connected when things last settled, and nothing since has had to touch its key. */
  #isUndisturbed(account: string, login: string) {
    const { states, restored } = this.history.interim;
    const open = this.#open.get(`${account} ${login}`);
    const same = (state: State) =>
      termsOf(state, account, login) === open?.terms && !state.accounts.get(account)!.rotates;
    return open !== undefined && !restored && states.every(same);
  }

  #compareConnection(account: string, login: string, tally: Tally) {
    const open = this.#open.get(`${account} ${login}`);
    if (!open) return [];
    const ended = termsOf(this.model, account, login) !== open.terms;
    if (!ended && !(open.isServerUp() && this.#isUndisturbed(account, login))) return [];
    tally[ended ? 'loginsClosed' : 'loginsKept']++;
    if (open.connection.isClosed() === ended) return [];
    return [`The connection of the login ${login} in ${account} ${ended ? 'is still open' : 'was closed'}.`];
  }

  async #compareAdmission(account: string, login: string, sentinel: string, tally: Tally) {
    const { t, model } = this;
    const wanted = termsOf(model, account, login) !== undefined;
    // A stuck account makes no key for a new grant.
    if (wanted && model.isStuck(account) && !this.#isUndisturbed(account, login)) return [];
    const found = t.nats.servers.map(async (server) => {
      const subjects = await publishable(server, this.#authenticator(account, login, sentinel), SUBJECTS.scope);
      const label = `On ${server.name}, the login ${login} in ${account}`;
      tally[wanted ? 'loginsAdmitted' : 'loginsRefused']++;
      if (!subjects) return wanted ? [`${label} is refused.`] : [];
      if (!wanted) return [`${label} is admitted.`];
      return String(subjects) === model.accounts.get(account)!.scope ? [] : [`${label} may publish to ${subjects}.`];
    });
    return (await Promise.all(found)).flat();
  }

  async #sentinel() {
    return (await this.t.secret('root-sentinel'))['key.jwt']!;
  }

  /** The client sends the sentinel itself, because a reload for `default_sentinel` would run the open logins again. */
  #authenticator(account: string, login: string, jwt: string) {
    return () => ({ jwt, user: `${this.t.ns()}/${account}/${login}`, pass: PASSWORD });
  }
}
