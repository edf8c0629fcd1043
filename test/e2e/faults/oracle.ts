// Compares the cluster and every NATS server with the model.
import type { NatsConnection } from 'nats';
import {
  type KubeObject,
  type NatsServer,
  type Scenario,
  canPublish,
  conditionsOf,
  eventually,
} from '../../testbed/index.ts';
import { refOf } from './actions.ts';
import { admittedBy, connectTo } from './client.ts';
import { type Credential, type History, hasExpired } from './history.ts';
import { ACCOUNT_DELETED, type Model, SUBJECTS } from './model.ts';
import type { OperatorKeys } from './operator-keys.ts';
import type { Streams } from './streams.ts';
import { compareImports, comparePayloads } from './traffic.ts';

/** `admit` is undefined where the promises allow both. */
interface Expectation {
  admit: boolean | undefined;
  because: string;
}

const EVERY_SUBJECT = [...Object.values(SUBJECTS).flat(), 'feed.>'].sort();
const AT_ONCE = 32;

const refuse = (because: string): Expectation => ({ admit: false, because });
const isScoped = ({ subjects }: Credential) => subjects.length === 0;
const isReady = (object: KubeObject) => conditionsOf(object).some((c) => c.type === 'Ready' && c.status === 'True');

export class Oracle {
  /** How many answers of a server were held against the model, and how many the model left open. */
  readonly tally = { admitted: 0, refused: 0, open: 0, carried: 0, blocked: 0, limited: 0, closed: 0 };
  /** What has been refused in a settled state must never work again. */
  readonly #ended = new Set<Credential>();
  readonly #connections = new Map<Credential, NatsConnection>();

  constructor(
    readonly t: Scenario,
    readonly model: Model,
    readonly history: History,
    readonly operatorKeys: OperatorKeys,
    readonly streams: Streams,
  ) {}

  /** What differs from the model. With nothing to report, `accept` takes this state for settled. */
  async compare() {
    const { model, history } = this;
    const tally = { ...this.tally };
    const refused: Credential[] = [];
    const problems = await this.#compareObjects();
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
    for (const server of this.t.nats.servers) {
      for (const compare of [compareImports, comparePayloads]) {
        if (problems.length === 0) problems.push(...(await compare(server, model, history, tally)));
      }
    }
    const accept = async () => {
      Object.assign(this.tally, tally);
      keys.accept();
      for (const credential of refused) this.#ended.add(credential);
      await this.#connectEntitled();
    };
    return { problems, accept };
  }

  /** The promise that holds while things cannot settle: every server comes to refuse every deleted user. */
  async awaitDeletedRefused(timeout: number) {
    const { t, history } = this;
    const deleted = history.credentials.filter(
      (each) => !this.#ended.has(each) && !history.of(each.user).includes(each),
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

  #expectation(credential: Credential): Expectation {
    const { model, history } = this;
    const { user, key, signer, subjects, accountKey, exp } = credential;
    if (hasExpired(credential)) return refuse('it has expired');
    const own = history.of(user);
    if (!own.includes(credential)) return refuse('its user is deleted');
    const barrier = model.barrier(history.accountOf(credential), user, isScoped(credential));
    if (barrier) return refuse(barrier);
    if (this.#ended.has(credential)) return refuse('it had ended before');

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
    return { admit: history.shaken.has(user) ? undefined : true, because: 'it is the last good credential' };
  }

  async #compareObjects() {
    const { t, model, history } = this;
    const problems: string[] = [];
    const objects = await t.list('NatsOperator', 'NatsAccount', 'NatsUser', 'NatsAccountRule');
    for (const object of objects) {
      const { kind, metadata, status } = object;
      const { name, deletionTimestamp, finalizers, generation } = metadata;
      if (deletionTimestamp) problems.push(`${kind} ${name} is held by ${finalizers}.`);
      else if (status?.observedGeneration !== generation) problems.push(`${kind} ${name} is not observed.`);
      else if (kind === 'NatsUser') problems.push(...(model.users.has(name) ? await this.#compareUser(object) : []));
      // After a restore, an account's first status may only say that it waits for its NatsOperator.
      else if (kind !== 'NatsAccountRule' && !status.publicKey) problems.push(`${kind} ${name} shows no key.`);
      else if (kind !== 'NatsAccountRule') {
        history.noteIdentity(name, status.publicKey);
        history.noteIdentity(name, (await t.secret(object))['key.pub']!);
        const account = model.accounts.get(name);
        const resolves = (other: string) => model.accounts.has(other) && model.carries(other, name);
        const stuck = account !== undefined && model.isStuck(name);
        const mustBeReady = !account || (!stuck && account.imports.every(resolves));
        if (stuck && isReady(object)) problems.push(`${kind} ${name} is Ready.`);
        if (mustBeReady && !isReady(object)) problems.push(`${kind} ${name} is not Ready.`);
      }
    }
    return problems;
  }

  async #compareUser(object: KubeObject) {
    const { t, model, history } = this;
    const { name } = object.metadata;
    const entitlement = model.entitlement(name);
    const last = history.of(name).at(-1);
    if (isReady(object) !== Boolean(entitlement)) return [`${name} is ${entitlement ? 'not ' : ''}Ready.`];
    if (!entitlement) {
      const stays = last && !history.shaken.has(name) && !model.barrier(history.accountOf(last), name, isScoped(last));
      return stays && !hasExpired(last) && history.rotatedKeys.has(last.signer)
        ? [`${name} was left on a rotated signing key.`]
        : [];
    }
    const secret = await t.find(refOf('Secret', name));
    const { ttl, ownKey } = model.users.get(name)!;
    const held = Buffer.from(secret?.data[ownKey === null ? 'user.creds' : 'key.jwt'] ?? '', 'base64').toString();
    if (!last || held !== (ownKey === null ? last.creds : last.jwt))
      return [`The Secret of ${name} does not hold the last credential written.`];
    const { admit, because } = this.#expectation(last);
    const rightKey =
      ownKey === null ? !history.ownKeys.has(last.key) : last.key === history.ownKeys.publicKey(name, ownKey);
    // A longer ttl takes effect at the next renewal.
    const rightEnd = ttl === null ? last.exp === Infinity : last.exp <= Date.now() / 1000 + ttl;
    return [
      !admit && `The Secret of ${name} holds a credential that must not work: ${because}.`,
      !rightKey && `${name} does not have the key that its spec asks for.`,
      !rightEnd && `${name} has the ttl ${ttl}, and a JWT that ends at ${last.exp}.`,
      history.rotatedKeys.has(last.key) && `${name} still has a key from before its rotation.`,
      history.accountOf(last) !== entitlement.account && `${name} is not in account ${entitlement.account}.`,
      isScoped(last) !== entitlement.scoped && `${name} is ${entitlement.scoped ? 'not ' : ''}scoped.`,
    ].filter((problem) => problem !== false);
  }

  async #try(credential: Credential, tally: Oracle['tally'], refused: Credential[]) {
    const { t, model, history } = this;
    const { admit, because } = this.#expectation(credential);
    const label = describe(history, credential);
    const answers = await Promise.all(t.nats.servers.map((server) => admittedBy(server, credential.creds)));
    const admitting = t.nats.servers.filter((_, index) => answers[index]);
    const names = admitting.map(({ name }) => name).join(', ') || 'no server';
    if (answers.some((answer) => answer !== (admit ?? answers[0]))) {
      return [`${label} is admitted by ${names}, but ${because}.`];
    }
    tally[admit === undefined ? 'open' : admit ? 'admitted' : 'refused'] += answers.length;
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
    const wanted = String(model.entitlement(credential.user)?.subjects ?? kept);
    const found = await Promise.all(admitting.map((server) => this.#subjects(credential, server)));
    return found.flatMap((subjects, index) =>
      String(subjects) === wanted
        ? []
        : [`On ${admitting[index]!.name}, ${label} may publish to ${subjects}, not ${wanted}.`],
    );
  }

  async #subjects({ creds }: Credential, server: NatsServer) {
    const connection = await connectTo(server, creds);
    try {
      const tries = EVERY_SUBJECT.map((subject) => canPublish(connection, subject.replace('>', 'nobody')));
      const allowed = await Promise.all(tries);
      return EVERY_SUBJECT.filter((_, index) => allowed[index]);
    } finally {
      await connection.close();
    }
  }

  /** Leaves a connection open for each current credential, to see that it ends with the credential. */
  async #connectEntitled() {
    const { t, model, history } = this;
    for (const user of model.users.keys()) {
      if (!model.entitlement(user)) continue;
      history.shaken.delete(user);
      const current = history.of(user).at(-1)!;
      if (this.#connections.get(current)?.isClosed() === false) continue;
      const server = t.nats.server(this.#connections.size % t.nats.servers.length);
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
