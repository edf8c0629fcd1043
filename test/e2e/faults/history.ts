// Everything that was really issued, from the writes that passed the proxy, and the promises that hold at every write.
import type { NatsServer, ProxiedRequest, Scenario } from '../../testbed/index.ts';
import { Interim } from './interim.ts';
import { EXTERNAL, type Model, namespaceOf, probeOf } from './model.ts';
import { OwnKeys } from './own-keys.ts';
import { Resolvers } from './resolvers.ts';

export interface Credential {
  user: string;
  /** The uid of the NatsUser that it was first written for. */
  owner: string;
  jwt: string;
  creds: string;
  key: string;
  signer: string;
  accountKey: string;
  iat: number;
  /** Infinity where it has no end. */
  exp: number;
  /** Empty for a scoped user. */
  subjects: string[];
}

type Revocations = Record<string, number>;

const PUBLISHED = 'in status';
/** The operator makes these for itself. */
const OWN_USERS = ['root-jwt', 'root-callout-service', 'root-sentinel'];
const revokes = (list: Revocations, { key, iat }: Credential) => iat <= Math.max(list[key] ?? 0, list['*'] ?? 0);
const text = (base64 = '') => Buffer.from(base64, 'base64').toString();
export const signersOf = (jwt: string): string[] =>
  (claimsOf(jwt).nats.signing_keys ?? []).map((entry: any) => entry.key ?? entry);
export const isScoped = ({ subjects }: Credential) => subjects.length === 0;
export const hasExpired = ({ exp }: Credential) => exp <= Date.now() / 1000;
export const claimsOf = (jwt: string) => JSON.parse(Buffer.from(jwt.split('.')[1]!, 'base64url').toString());

export class History {
  /** In the order of writing. */
  readonly credentials: Credential[] = [];
  readonly violations: string[] = [];
  /** By name: the identity of the operator or account that has the name now. */
  readonly identities = new Map<string, string>();
  /** By name: the uid of the user that has the name now. */
  readonly uids = new Map<string, string>();
  /** User keys and signing keys that were in use when their rotation was asked for. */
  readonly rotatedKeys = new Set<string>();
  /** By account: the keys that had signed users when it was last told to rotate on a schedule. */
  readonly scheduled = new Map<string, string[]>();
  /** Users whose credential may have ended, if the operator saw a state that has passed since. */
  readonly shaken = new Set<string>();
  /** What a restore put back into a Secret, after later credentials had been issued. */
  readonly restored = new Set<Credential>();
  /** How often each fault has been seen to take effect. */
  readonly happened: Record<string, number> = {};
  /** By kind: the faults that have struck. */
  readonly faults: Record<string, number> = {};
  readonly interim: Interim;
  readonly ownKeys = new OwnKeys();
  /** How many revocations were dropped because what they covered had expired. */
  pruned = 0;
  lastWriteAt = 0;
  /** Each `name iat` that a user's status has shown. */
  readonly #recorded = new Set<string>();
  readonly #t: Scenario;
  readonly #resolvers = new Resolvers();
  readonly #secretKeys = new Map<string, string>();
  /** By account key and place: the last JWT seen there. */
  readonly #latest = new Map<string, { jwt: string; iat: number; revocations: Revocations }>();
  /** Secret writes that have no answer, and may or may not have been stored. */
  readonly #unanswered = new Set<ProxiedRequest>();

  constructor(
    t: Scenario,
    readonly model: Model,
  ) {
    this.#t = t;
    this.interim = new Interim(model);
    t.proxy.beforeWrite(async (request) => {
      if (!request.path.includes('/secrets') || !['POST', 'PUT'].includes(request.method)) return;
      await this.recover(JSON.parse(request.body).metadata.name).catch(() => {});
      this.#unanswered.add(request);
    });
    t.proxy.afterWrite((request) => {
      this.#unanswered.delete(request);
      if (!/\/(leases|events)/.test(request.path)) this.lastWriteAt = Date.now();
      if (request.status! < 300 && request.method !== 'DELETE') this.#written(request);
    });
  }

  /** Reads the Secrets whose write lost its answer when the API server died, before anything replaces them. */
  async recover(name?: string) {
    for (const request of [...this.#unanswered]) {
      const { metadata, data } = JSON.parse(request.body);
      if (name !== undefined && metadata.name !== name) continue;
      const stored = await this.#t.admin.find({ kind: 'Secret', metadata, apiVersion: 'v1' });
      if (stored?.data['key.jwt'] === data['key.jwt'] && this.#unanswered.delete(request)) this.#written(request);
    }
  }

  of(user: string) {
    return this.credentials.filter(({ owner }) => owner === this.uids.get(user));
  }

  accountOf({ accountKey }: Pick<Credential, 'accountKey'>) {
    return [...this.identities].find(([, key]) => key === accountKey)?.[0];
  }

  isExternal(credential: Credential) {
    return EXTERNAL.includes(this.accountOf(credential) ?? '');
  }

  isRecorded({ user, iat }: Credential) {
    return this.#recorded.has(`${user} ${iat}`);
  }

  note(fault: string) {
    this.happened[fault] = (this.happened[fault] ?? 0) + 1;
  }

  struck(kind: string) {
    this.faults[kind] = (this.faults[kind] ?? 0) + 1;
  }

  /** A user is back under a new uid, and its Secret holds this JWT again. */
  restoreUser(name: string, uid: string, jwt: string | undefined) {
    this.uids.set(name, uid);
    this.shaken.add(name);
    for (const credential of this.credentials) if (credential.user === name) credential.owner = uid;
    const held = this.of(name).findLast((credential) => credential.jwt === jwt);
    if (!held || held === this.of(name).at(-1)) return;
    this.credentials.push(...this.credentials.splice(this.credentials.indexOf(held), 1));
    this.restored.add(held);
  }

  /** A restore takes the cluster's JWTs back in time. Those on the servers must still move only forward. */
  rewound() {
    this.interim.rewound();
    for (const place of this.#latest.keys()) if (!place.includes(' on ')) this.#latest.delete(place);
  }

  noteIdentity(name: string, key: string) {
    const before = this.identities.get(name) ?? key;
    if (before !== key) this.violations.push(`The identity of ${name} changed from ${before} to ${key}.`);
    this.identities.set(name, key);
  }

  /** Looks at what a server has stored for each account. */
  sample(server: NatsServer) {
    for (const jwt of this.#resolvers.changedOn(server, this.identities.values()))
      this.#moved(`on ${server.name}`, jwt);
  }

  wiped(server: NatsServer) {
    for (const place of this.#latest.keys()) if (place.endsWith(`on ${server.name}`)) this.#latest.delete(place);
  }

  #written({ method, path, body }: ProxiedRequest) {
    const { type, metadata, data, status } = JSON.parse(body);
    const [, kind, name] = /\/nats(account|operator)s\/([^/]+)\/status/.exec(path) ?? [];
    if (name && status?.publicKey) this.noteIdentity(name, status.publicKey);
    const user = /\/natsusers\/([^/]+)\/status/.exec(path)?.[1];
    if (user && status.credential?.iat) this.#recorded.add(`${user} ${status.credential.iat}`);
    if (kind === 'account' && status?.jwt) this.#moved(PUBLISHED, status.jwt);
    if (path.includes('/configmaps') && data?.deleteRequest) this.#buried(data.jwt);
    if (type === 'deinstapel.de/nats-user' && !OWN_USERS.includes(metadata.name)) this.#issued(metadata, data);
    if (type === 'deinstapel.de/nats-account') this.#moved('in its Secret', text(data['key.jwt']));
    if (type === 'deinstapel.de/nats-account' || type === 'deinstapel.de/nats-operator') {
      if (method === 'PUT' && (this.#secretKeys.get(metadata.name) ?? data['seed.nk']) !== data['seed.nk']) {
        this.violations.push(`The seed in Secret ${metadata.name} was replaced.`);
      }
      this.#secretKeys.set(metadata.name, data['seed.nk']);
    }
  }

  #issued(metadata: any, data: Record<string, string>) {
    const [jwt, owner] = [text(data['key.jwt']), metadata.ownerReferences[0].uid];
    const { sub, iss, iat, exp = Infinity, nats } = claimsOf(jwt);
    if (this.ownKeys.has(sub) && (data['seed.nk'] ?? data['user.creds'])) {
      this.violations.push(`${metadata.name} brings its own key, and its Secret has a seed.`);
    }
    if (this.credentials.some((known) => known.jwt === jwt && known.owner === owner)) return;
    const creds = this.ownKeys.creds(sub, jwt) ?? text(data['user.creds']);
    this.credentials.push({
      ...{ user: metadata.name, owner, jwt, creds, key: sub, signer: iss, iat, exp },
      ...{ accountKey: nats.issuer_account ?? iss, subjects: (nats.pub?.allow ?? []).sort() },
    });
    const credential = this.credentials.at(-1)!;
    // No rotation could end such a JWT.
    if (iss === credential.accountKey) this.violations.push(`${metadata.name} is signed by its account's identity.`);
    if (!this.isExternal(credential)) return;
    const account = this.accountOf(credential)!;
    this.note('external user issued');
    const problem = this.interim.whyNotIssued(account, namespaceOf(metadata.name), exp - iat);
    if (problem) this.violations.push(`${metadata.name} got a JWT of the external account ${account}, but ${problem}.`);
  }

  /** Judged at the write, because a server may hold a lock-out only for the moment before it deletes the account. */
  #buried(jwt: string) {
    const { sub, name, iat } = claimsOf(jwt);
    const before = this.#latest.get(`${sub} ${PUBLISHED}`);
    if (before && before.jwt !== jwt && before.iat >= iat) {
      this.violations.push(`The lock-out of account ${name} has iat ${iat}, and its last JWT ${before.iat}.`);
    }
  }

  #moved(where: string, jwt: string) {
    const { sub, name, iat, nats } = claimsOf(jwt);
    const before = this.#latest.get(`${sub} ${where}`);
    if (before?.jwt === jwt) return;
    const { revocations = {} } = nats;
    this.#latest.set(`${sub} ${where}`, { jwt, iat, revocations });
    if (!before) return;
    const label = `The JWT of account ${name} ${where}`;
    if (before.iat >= iat) this.violations.push(`${label} went from iat ${before.iat} to ${iat}.`);

    const signers = signersOf(jwt);
    const account = this.accountOf({ accountKey: sub }) ?? '';
    // Nothing but the schedule touches a probe, so it has no excuse for holding a JWT by a key that has left.
    const held = this.model.accounts.get(account)?.rotates ? this.of(probeOf(account)).at(-1) : undefined;
    if (held && signersOf(before.jwt).includes(held.signer) && !signers.includes(held.signer)) {
      this.violations.push(`${label} dropped the key that signed the present JWT of ${held.user}.`);
    }

    // Judged at once, because a JWT that came back to life might expire before things have settled.
    const freed = this.credentials
      .filter(({ accountKey, signer }) => accountKey === sub && signers.includes(signer))
      .filter((each) => revokes(before.revocations, each) && !revokes(revocations, each));
    const alive = freed.find((each) => !hasExpired(each));
    if (alive) this.violations.push(`${label} dropped the revocation of ${alive.user}'s JWT with iat ${alive.iat}.`);
    else if (where === PUBLISHED) this.pruned += freed.length;
  }
}
