// Turns the servers' events for refused clients into a count by cause, and into Warnings on NatsUsers. Anybody who
// reaches a server can cause such an event with a JWT of their choice, so each step that costs something has a limit.
import { hash } from 'node:crypto';
import { USER } from '../../api/kinds.ts';
import type { Metadata, ObjectName } from '../../api/objects.ts';
import { RateLimit } from '../../common/rate-limit.ts';
import type { UserRecords } from '../../issuance/revocation/in-use.ts';
import { ownerInTags } from '../../issuance/revocation/record.ts';
import { accountKeyOf, accountTrusts } from '../../jwt/chain.ts';
import type { UserClaims } from '../../jwt/claims.ts';
import { readable } from '../../jwt/error.ts';
import { decode } from '../../jwt/token.ts';
import type { EventRecorder } from '../../kube/events.ts';
import type { AccountServerOptions } from '../options.ts';
import { parseJson } from '../servers/reply.ts';
import type { KnownAccount } from './known-accounts.ts';
import {
  EXPLAINED_CAUSES,
  type ExplainedCause,
  type Refusal,
  type RefusedClient,
  causeOfRefusal,
  explainRefusal,
} from './refusal-cause.ts';
import { SideLink } from './side-link.ts';

/** These concern no NatsUser that we could name. */
const UNEXPLAINED_CAUSES = ['no_jwt', 'unverified', 'unknown_account', 'login', 'unexamined'] as const;
type UnexplainedCause = (typeof UNEXPLAINED_CAUSES)[number];
export type RefusalCause = ExplainedCause | UnexplainedCause;
export const REFUSAL_CAUSES: RefusalCause[] = [...EXPLAINED_CAUSES, ...UNEXPLAINED_CAUSES];

export interface RefusedUser extends UserRecords {
  metadata: Pick<Metadata, 'namespace' | 'name' | 'uid'>;
}

export interface RefusalsOptions {
  /** Only accounts of the servers' own operator. */
  findAccount(publicKey: string): KnownAccount | undefined;
  findUser(name: ObjectName): Promise<RefusedUser | undefined>;
  /** For the Go operator's JWTs, which name no NatsUser. `namespace` is the account's. */
  findUserByKey(publicKey: string, namespace: string): Promise<RefusedUser | undefined>;
  events: Pick<EventRecorder, 'record'>;
  count(cause: RefusalCause): void;
}

interface RefusalEvent {
  client?: RefusedClient & { jwt?: unknown };
  reason?: unknown;
}

const MINUTE_MS = 60_000;
const MOST_REMEMBERED = 512;
/** What a leaf may send with the default `max_control_line`. */
const LONGEST_JWT = 64 * 1024;
/** While a cache is still being filled. */
const MOST_WAITING = 256;
const MOST_LIMITED_KEYS = 4096;

/** `burst` at once, and then one every `everyMs`. */
const limit = (burst: number, everyMs: number): RateLimit => new RateLimit(1000 / everyMs, burst, MOST_LIMITED_KEYS);

export class Refusals {
  readonly #options: RefusalsOptions;
  /** By a JWT's hash, so that a client in a loop costs one verification a minute. */
  readonly #examined = new Map<string, UserClaims | UnexplainedCause>();
  #forgetAt = 0;
  #waiting = 0;
  readonly #limits = {
    verifications: limit(200, 20),
    sameCause: limit(1, 10 * MINUTE_MS),
    /** Slower than the recorder's own limit for an object, so that the user's other events still get through. */
    user: limit(5, 10 * MINUTE_MS),
    namespace: limit(20, 10_000),
    all: limit(100, 1000),
  };

  constructor(options: RefusalsOptions) {
    this.#options = options;
  }

  /** Account servers that give the same `group` share the events, so that each refusal is counted once. */
  listen(options: Pick<AccountServerOptions, 'connection' | 'log'>, group: string): SideLink {
    const { connection, log } = options;
    const hear = ({ data }: { data: Buffer }): void =>
      // Not the error's message, which could quote the event.
      void this.hear(data).catch((error: Error) => log.debug(`cannot read a refusal: ${error.name}`));
    return new SideLink({
      connection,
      log,
      job: 'refusal watch',
      onOpen: (link) => link.subscribe('$SYS.SERVER.*.CLIENT.AUTH.ERR', hear, group),
      // Not a warning: after an upgrade it is so until the system user has been issued again.
      onDenied: (problem) => log.info(`refused connections are not explained, because ${problem}`),
    });
  }

  /** Takes the body of one event. */
  async hear(data: Buffer): Promise<void> {
    const event = parseJson<RefusalEvent | null>(data);
    const client = event?.client ?? {};
    const user = typeof client.jwt === 'string' && client.jwt ? this.#examine(client.jwt) : 'no_jwt';
    if (typeof user === 'string') return this.#options.count(user);
    const account = this.#options.findAccount(accountKeyOf(user));
    if (!account) return this.#options.count('unknown_account');
    const refusal = { client, reason: String(event?.reason), user, account, now: Date.now() / 1000 };
    const cause = causeOfRefusal(refusal);
    if (['other', 'not_delivered'].includes(cause) && goesToCallout(refusal)) return this.#options.count('login');
    this.#options.count(cause);
    if (this.#waiting >= MOST_WAITING || !this.#limits.all.has('')) return;
    this.#waiting++;
    const owner = await this.#ownerOf(refusal).finally(() => this.#waiting--);
    if (owner) this.#warn(owner, refusal, cause);
  }

  #examine(jwt: string): UserClaims | UnexplainedCause {
    if (jwt.length > LONGEST_JWT) return 'unexamined';
    if (performance.now() >= this.#forgetAt || this.#examined.size >= MOST_REMEMBERED) {
      this.#examined.clear();
      this.#forgetAt = performance.now() + MINUTE_MS;
    }
    const id = hash('sha256', jwt, 'base64');
    const known = this.#examined.get(id);
    if (known) return known;
    if (!this.#limits.verifications.take('')) return 'unexamined';
    const result = this.#verify(jwt);
    this.#examined.set(id, result);
    return result;
  }

  #verify(jwt: string): UserClaims | UnexplainedCause {
    const user = readable(() => decode(jwt, 'user'));
    if (!user) return 'unverified';
    const account = this.#options.findAccount(accountKeyOf(user));
    if (!account) return 'unknown_account';
    // A sound signature proves nothing yet: anybody can sign with a key of their own and name our account.
    if (!accountTrusts(account.claims, user.iss) && !account.droppedKeys.includes(user.iss)) return 'unverified';
    return { ...user, nats: { ...user.nats, pub: undefined, sub: undefined } };
  }

  async #ownerOf({ user, account }: Refusal): Promise<RefusedUser | undefined> {
    const name = ownerInTags(user.nats.tags);
    const owner = await (name
      ? this.#options.findUser(name)
      : this.#options.findUserByKey(user.sub, account.namespace));
    if (!owner) return undefined;
    if ([owner.credential, ...owner.pending].some((record) => record?.account === account.claims.sub)) return owner;
    // The user may have moved. But a tenant holds its own account's keys, and could name anybody in a JWT's tags.
    return name && [name.namespace, account.operator?.namespace].includes(account.namespace) ? owner : undefined;
  }

  #warn(owner: RefusedUser, refusal: Refusal, cause: ExplainedCause): void {
    const { uid, namespace } = owner.metadata;
    const limits: [RateLimit, string][] = [
      [this.#limits.sameCause, `${uid} ${cause}`],
      [this.#limits.user, uid],
      [this.#limits.namespace, namespace],
      [this.#limits.all, ''],
    ];
    if (!limits.every(([each, key]) => each.has(key))) return;
    for (const [each, key] of limits) each.take(key);
    const message = explainRefusal(refusal, cause, owner.credential);
    this.#options.events.record(USER, owner, 'Warning', 'ConnectionRefused', message);
  }
}

/** Such a JWT, the sentinel's for example, only opens the way to a login. */
function goesToCallout({ user, account }: Refusal): boolean {
  const { auth_users: services = [] } = account.claims.nats.authorization ?? {};
  return services.length > 0 && !services.includes(user.sub);
}
