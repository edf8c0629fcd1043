// Everything that was really issued, from the writes that passed the proxy, and the promises that hold at every write.
import type { NatsServer, ProxiedRequest, Scenario } from '../../testbed/index.ts';
import { OwnKeys } from './own-keys.ts';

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
  round: number;
}

const SYSTEM_USER = 'root-jwt';
const text = (base64 = '') => Buffer.from(base64, 'base64').toString();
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
  /** Users whose credential may have ended, if the operator saw a state that has passed since. */
  readonly shaken = new Set<string>();
  /** The uids of users whose Secret was deleted under them. */
  readonly bereft = new Set<string | undefined>();
  readonly ownKeys = new OwnKeys();
  /** How many revocations were dropped because what they covered had expired. */
  pruned = 0;
  /** How often things have settled. */
  round = 0;
  lastWriteAt = 0;
  readonly #interruptedRounds = new Set<number>();
  /** Each `name iat` that a user's status has shown. */
  readonly #recorded = new Set<string>();
  readonly #t: Scenario;
  readonly #secretKeys = new Map<string, string>();
  readonly #latest = new Map<string, { jwt: string; iat: number }>();
  /** By account key: what its last published JWT revokes. */
  readonly #revocations = new Map<string, Record<string, number>>();
  /** Secret writes that have no answer, and may or may not have been stored. */
  readonly #unanswered = new Set<ProxiedRequest>();

  constructor(t: Scenario) {
    this.#t = t;
    t.proxy.beforeWrite(async (request) => {
      if (!request.path.includes('/secrets') || request.method === 'DELETE') return;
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

  accountOf({ accountKey }: Credential) {
    return [...this.identities].find(([, key]) => key === accountKey)?.[0];
  }

  isRecorded({ user, iat }: Credential) {
    return this.#recorded.has(`${user} ${iat}`);
  }

  /** The operator has ended, or lost the answer to a write. */
  noteInterruption() {
    this.#interruptedRounds.add(this.round);
  }

  /**
   * The one known gap. A first issue is two writes, the Secret and then status. If the operator is interrupted between
   * them and the Secret is deleted before it looks again, nothing anywhere tells of the credential.
   */
  isUntraceable(credential: Credential) {
    const { owner, round } = credential;
    const own = this.credentials.filter((other) => other.owner === owner);
    const earlier = own.slice(0, own.indexOf(credential));
    const sameSecond = own.some((other) => other !== credential && other.iat === credential.iat);
    const unrecorded = !earlier.some((other) => this.isRecorded(other)) && (sameSecond || !this.isRecorded(credential));
    return unrecorded && this.bereft.has(owner) && this.#interruptedRounds.has(round);
  }

  noteIdentity(name: string, key: string) {
    const before = this.identities.get(name) ?? key;
    if (before !== key) this.violations.push(`The identity of ${name} changed from ${before} to ${key}.`);
    this.identities.set(name, key);
  }

  /** Looks at what a server has stored for each account. */
  sample(server: NatsServer) {
    for (const key of this.identities.values()) {
      const jwt = server.storedJwt(key);
      // The server may be halfway through writing the file.
      if (jwt?.split('.')[2]?.length === 86) this.#moved(`on ${server.name}`, jwt);
    }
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
    if (kind === 'account' && status?.jwt) this.#published(status.jwt);
    if (type === 'deinstapel.de/nats-user' && metadata.name !== SYSTEM_USER) this.#issued(metadata, data);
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
      ...{ round: this.round, accountKey: nats.issuer_account ?? iss, subjects: (nats.pub?.allow ?? []).sort() },
    });
  }

  /** Judged at the write, because a JWT that came back to life might expire before things have settled. */
  #published(jwt: string) {
    this.#moved('in status', jwt);
    const { sub, name, nats } = claimsOf(jwt);
    const { revocations = {}, signing_keys: signingKeys = [] } = nats;
    const signers = signingKeys.map((entry: any) => entry.key ?? entry);
    for (const [key, upTo] of Object.entries(this.#revocations.get(sub) ?? {})) {
      const freed = this.credentials
        .filter((each) => each.accountKey === sub && each.key === key && signers.includes(each.signer))
        .filter(({ iat }) => iat <= upTo && iat > (revocations[key] ?? 0));
      const alive = freed.find((each) => !hasExpired(each) && !this.isUntraceable(each));
      if (alive) this.violations.push(`${name} dropped the revocation of ${alive.user}'s JWT with iat ${alive.iat}.`);
      else if (freed.length > 0) this.pruned++;
    }
    this.#revocations.set(sub, revocations);
  }

  #moved(where: string, jwt: string) {
    const { sub, name, iat } = claimsOf(jwt);
    const before = this.#latest.get(`${sub} ${where}`);
    if (before && before.jwt !== jwt && before.iat >= iat) {
      this.violations.push(`The JWT of account ${name} ${where} went from iat ${before.iat} to ${iat}.`);
    }
    this.#latest.set(`${sub} ${where}`, { jwt, iat });
  }
}
