// JWTs, server configurations and a recording AccountServer, for tests that need no controller.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { NatsConnection, StreamConfig } from 'nats';
import { pino } from 'pino';
import { expect } from 'vitest';
import { AccountServer, type AccountServerOptions } from '../../../src/account-server/account-server.ts';
import type { Delivery, StreamReport } from '../../../src/api/account.ts';
import type { AccountServerReport } from '../../../src/api/operator.ts';
import { ACCOUNT_SERVER_PERMISSIONS } from '../../../src/api/system-user.ts';
import type { Tombstone } from '../../../src/api/tombstone.ts';
import { parseDuration } from '../../../src/api/units.ts';
import type { AccountBody, AccountLimits, Permissions, UserBody } from '../../../src/jwt/claims.ts';
import { formatCreds } from '../../../src/jwt/creds.ts';
import { KeyPair } from '../../../src/jwt/keys.ts';
import { decodeUnverified, encode } from '../../../src/jwt/token.ts';
import { eventually, onCleanup, type NatsCluster, type NatsServer } from '../../testbed/index.ts';

const userLimits = { subs: -1, data: -1, payload: -1 };
export const limits = { ...userLimits, conn: -1, leaf: -1, imports: -1, exports: -1 };
export const withJetStream = { limits: { ...limits, disk_storage: -1, mem_storage: -1 } };
export const fullResolver = (options = 'allow_delete: true') => `{ type: full, dir: "./jwt", ${options} }`;
export const cacheResolver = '{ type: cache, dir: "./jwt" }';

let clock = Math.floor(Date.now() / 1000) - 1_000_000;
export const idOf = (jwt: string) => decodeUnverified(jwt).jti;

/** A server that refuses a client may close the socket while the client still writes. That says nothing, so ask again. */
export async function admits(nats: NatsCluster, creds: string): Promise<boolean> {
  try {
    return await nats.admits(creds);
  } catch (error) {
    if (!/^(read|write) (EPIPE|ECONNRESET)$/.test((error as Error).message)) throw error;
    return admits(nats, creds);
  }
}

export class TestAccount {
  readonly key = KeyPair.generate('account');
  readonly id = this.key.publicKey;
  readonly #user = KeyPair.generate('user');
  readonly #since = clock;

  constructor(readonly signer: KeyPair) {}

  /** Each JWT is later than all before it. */
  sign(body: Partial<AccountBody> = {}, signer = this.signer, exp?: number): string {
    return encode({ sub: this.id, iat: ++clock, exp, nats: { type: 'account', limits, ...body } }, signer);
  }

  creds(permissions: Permissions & Pick<UserBody, 'payload'> = {}, user = this.#user): string {
    const nats = { type: 'user' as const, ...userLimits, ...permissions };
    return formatCreds(encode({ sub: user.publicKey, iat: this.#since, nats }, this.key), user.seed);
  }

  /** A JWT that revokes `creds()`, and `others` more users at about 93 bytes each. */
  revoking(others = 0): string {
    const entries = Array.from({ length: others }, () => [KeyPair.generate('user').publicKey, 1]);
    return this.sign({ revocations: { ...Object.fromEntries(entries), [this.#user.publicKey]: this.#since } });
  }

  /** With `jetStream`, it has a first lock-out that keeps those limits. */
  tombstone(purge = false, jetStream?: AccountLimits): Tombstone {
    const request = { sub: this.signer.publicKey, iat: clock, nats: { type: 'generic' as const, accounts: [this.id] } };
    const purgeJwt = jetStream && this.sign({ limits: { ...jetStream, conn: 0, leaf: 0 } });
    const jwt = this.sign({ limits: {} });
    return {
      account: this.id,
      object: 'a/b',
      operator: 'root',
      jwt,
      deleteRequest: encode(request, this.signer),
      purge,
      purgeJwt,
    };
  }
}

export class TestOperator {
  readonly key = KeyPair.generate('operator');
  readonly signer = KeyPair.generate('operator');
  readonly system = this.account();
  readonly systemJwt = this.system.sign();
  readonly creds = this.newCreds();

  account(): TestAccount {
    return new TestAccount(this.signer);
  }

  /** Those of the account server, less any subjects that are `withheld`. */
  newCreds(withheld: string[] = []): string {
    const { pub, sub, resp } = ACCOUNT_SERVER_PERMISSIONS;
    const permissions = {
      pub: { allow: pub!.allow!.filter((subject) => !withheld.includes(subject)) },
      sub,
      resp: { max: resp!.max, ttl: parseDuration(resp!.ttl!) },
    };
    return this.system.creds(permissions, KeyPair.generate('user'));
  }

  authConf({ resolver = fullResolver(), preload = [] as string[], trust = [] as KeyPair[] } = {}): string {
    const nats = { type: 'operator' as const, signing_keys: [this.signer, ...trust].map((key) => key.publicKey) };
    const entries = [this.systemJwt, ...preload].map((jwt) => `${decodeUnverified(jwt).sub}: "${jwt}"`);
    return [
      `operator: "${encode({ sub: this.key.publicKey, iat: 1, nats }, this.key)}"`,
      `system_account: ${this.system.id}`,
      `resolver: ${resolver}`,
      `resolver_preload: { ${entries.join(', ')} }\n`,
    ].join('\n');
  }

  /** Sends a request as another system user, such as nsc, would. */
  async request(nats: NatsCluster, subject: string, body: string): Promise<void> {
    const connection = await nats.connect(this.system.creds());
    const reply = await connection.request(subject, body, { timeout: 30_000 });
    expect(reply.json()).not.toHaveProperty('error');
    await connection.close();
  }

  push(nats: NatsCluster, jwt: string): Promise<void> {
    return this.request(nats, '$SYS.REQ.CLAIMS.UPDATE', jwt);
  }
}

/** Makes a stream of the same name as its subject, with one message in it. */
export async function addStream(client: NatsConnection, name: string, config: Partial<StreamConfig> = {}) {
  const manager = await client.jetstreamManager({ checkAPI: false });
  const info = await eventually(() => manager.streams.add({ name, subjects: [name], ...config }));
  // The stream may be on another server, and nothing answers until the client's server has heard of its subject.
  await eventually(() => client.jetstream({ timeout: 30_000 }).publish(name));
  return info;
}

export function hasStreamOnDisk({ directory }: NatsServer, account: TestAccount, name: string): boolean {
  return existsSync(join(directory, 'store/jetstream', account.id, 'streams', name));
}

/** An AccountServer with everything that it has said. */
export class Recorded {
  readonly server: AccountServer;
  /** What `readLive` answers. */
  readonly truth = new Map<string, string>();
  readonly operators: [string | undefined, AccountServerReport][] = [];
  readonly deliveries: [string, Delivery][] = [];
  readonly streams: StreamReport[] = [];
  log = '';
  pushes = 0;
  liveReads = 0;

  constructor(operator: TestOperator, nats: NatsCluster, options: Partial<AccountServerOptions> = {}) {
    this.server = new AccountServer({
      connection: { urls: nats.urls, creds: () => operator.creds, tls: nats.clientTls },
      reporter: {
        operator: (...report) => this.operators.push(report),
        delivery: (...report) => this.deliveries.push(report),
        streams: (_, report) => this.streams.push(report),
      },
      readLive: async (id) => (this.liveReads++, this.truth.get(id)),
      log: pino({ level: 'debug' }, { write: (line) => void (this.log += line) }),
      metrics: { pushed: () => this.pushes++ },
      // So long that only an event can be what repairs something.
      checkIntervalMs: 3_600_000,
      ...options,
    });
    onCleanup(async () => {
      await this.server.stop();
      expect(this.log).not.toContain('eyJ');
    });
  }

  start(): this {
    this.server.start();
    return this;
  }

  set(id: string, jwt: string, askStreams = false): string {
    this.truth.set(id, jwt);
    this.server.setAccount(id, { jwt, askStreams });
    return jwt;
  }

  get report(): AccountServerReport {
    return this.operators.at(-1)![1];
  }

  delivery(id: string): Delivery | undefined {
    return this.deliveries.findLast(([each]) => each === id)?.[1];
  }

  async delivered(id: string, summary: string, jwt = this.truth.get(id)!): Promise<Delivery> {
    await eventually(() => expect(this.delivery(id), this.log).toMatchObject({ jwtId: idOf(jwt), summary }));
    return this.delivery(id)!;
  }

  async sees(count: number): Promise<void> {
    await eventually(() => {
      expect(this.server.readiness()).toBeUndefined();
      expect(this.operators.at(-1)![1].servers).toHaveLength(count);
    });
  }

  /** Delivers a new account and waits for it: work that was queued before has had its chance by then. */
  async settle(operator: TestOperator, summary = '1/1'): Promise<void> {
    const account = operator.account();
    this.set(account.id, account.sign());
    await this.delivered(account.id, summary);
  }
}
