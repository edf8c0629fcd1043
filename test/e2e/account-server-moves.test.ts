// Connections are closed without an error before their JWT ends. Each case needs a grace period, so all run together.
import { writeFileSync } from 'node:fs';
import type { ConnectionOptions, NatsConnection } from 'nats';
import { beforeAll, describe, expect, test } from 'vitest';
import { ACCOUNT_SERVER_PERMISSIONS } from '../../src/api/system-user.ts';
import { type KubeObject, type ProductProcess, type Scenario, eventually, sharedScenario } from '../testbed/index.ts';
import { mountCreds } from '../testbed/mounted-creds.ts';
import { natsAtLeast } from '../testbed/versions.ts';
import { ROTATE, admitted, refused, userClaims } from './core/support.ts';
import { enable, hash, letsIn, ownPrefix, provider, startLoginServer } from './login/fixture.ts';

const GRACE = 14;
const EDIT = { spec: { permissions: { pub: { allow: ['orders.>'] } } } };
const RECONNECTING: ConnectionOptions = { reconnect: true, maxReconnectAttempts: -1, reconnectTimeWait: 100 };
const showsLoginTags = natsAtLeast('2.15.3') || (natsAtLeast('2.14.10') && !natsAtLeast('2.15'));

interface Case {
  user?: object;
  change?: (t: Scenario, objects: { user: KubeObject; account: KubeObject }) => Promise<unknown>;
  cause: string;
}

const edit: Case['change'] = (t, { user }) => t.patch(user, EDIT);
const CASES: Record<string, Case> = {
  edit: { change: edit, cause: 'revocation' },
  bearer: { user: { bearer_token: true }, change: edit, cause: 'revocation' },
  'user-key': {
    change: (t, { user }) => t.patch(user, { metadata: { annotations: { [ROTATE]: '1' } } }),
    cause: 'revocation',
  },
  'signing-key': {
    change: (t, { account }) => t.patch(account, { spec: { keys: { signing: [{ name: 'next' }] } } }),
    cause: 'signing_key',
  },
  renewal: { user: { ttl: '20s', renewBefore: '16s' }, cause: 'renewal' },
};

/** The connections of this name in a state, on all servers, in the order in which they began. */
async function listed(t: Scenario, name: string, state: 'open' | 'closed'): Promise<any[]> {
  const lists = await Promise.all(t.nats.servers.map((server) => server.monitor(`connz?state=${state}`)));
  const all = lists.flatMap(({ connections }) => connections ?? []).filter((each) => each.name === name);
  return all.sort((a, b) => Date.parse(a.start) - Date.parse(b.start));
}

/** A user in an account of its own, with a client that reads its creds file at each connect. */
async function connectUser(t: Scenario, name: string, spec: object = {}) {
  const account = await t.apply(t.account(name));
  const user = await t.apply(t.user(`${name}-user`, { accountRef: { name }, ...spec }));
  await t.condition(account, 'Delivered');
  const file = await mountCreds(t, user);
  const first = file.text;
  const connection = await t.nats.connect(() => file.text, { name, ...RECONNECTING });
  return { account, user, file, first, connection };
}

type Client = Awaited<ReturnType<typeof connectUser>>;

describe('moving connections', () => {
  const options = { revokeAfter: `${GRACE}s` };
  const forms = { embedded: sharedScenario(options), separate: sharedScenario(options) };
  const servers: Record<string, ProductProcess> = {};
  const clients: Record<string, Client> = {};
  let login: NatsConnection;

  async function run(form: keyof typeof forms, name: string) {
    const { user, change } = CASES[name]!;
    const client = (clients[`${form} ${name}`] = await connectUser(forms[form], name, user));
    await change?.(forms[form], client);
  }

  async function logIn(t: Scenario) {
    if (!showsLoginTags) return;
    await t.apply([
      t.account('app', { scopes: [ownPrefix('member')] }),
      t.secretManifest('users', { alice: hash('secret') }),
    ]);
    const grants = [{ scope: 'member', tags: { user: 'name' }, ttl: `${GRACE}s` }];
    await enable(t, [provider(t, 'people', { passwords: { secretRef: { name: 'users' } }, grants })]);
    await startLoginServer(t);
    const alice = { user: 'alice', pass: 'secret' };
    await eventually(() => letsIn(t, alice));
    login = await t.nats.connect(undefined, { ...alice, name: 'login', ...RECONNECTING });
  }

  async function runEmbedded() {
    const t = forms.embedded;
    await t.bootstrap({ servers: 2, jetstream: false });
    servers.embedded = t.operatorProcess;
    // First, because it reloads the servers, which can close a client that is connecting.
    await logIn(t);
    await Promise.all(Object.keys(CASES).map((name) => run('embedded', name)));
  }

  /** It starts on the rights of an earlier release, so it finds these clients in the server's list, not by events. */
  async function runSeparate() {
    const t = forms.separate;
    await t.bootstrap({ deliver: false, jetstream: false });
    const { pub, sub, resp } = ACCOUNT_SERVER_PERMISSIONS;
    const released = ({ allow = [] }: { allow?: string[] } = {}) => ({
      allow: allow.filter((subject) => !/SERVER\.\*\.(CONNZ|KICK)$|\.CONNECT$/.test(subject)),
    });
    const permissions = { pub: released(pub), sub: released(sub), resp };
    const creds = await t.creds(await t.apply(t.user('earlier', { accountRef: { name: 'root-system' }, permissions })));
    const server = (servers.separate = await t.startAccountServer({ creds }));
    clients.unmoved = await connectUser(t, 'unmoved', { revokeAfter: '1s' });
    await edit!(t, clients.unmoved);
    await refused(t, clients.unmoved.first);

    const names = Object.keys(CASES).filter((name) => name !== 'renewal');
    const connected = await Promise.all(names.map((name) => connectUser(t, name, CASES[name]!.user)));
    writeFileSync(server.credsFile, (await t.secret('root-jwt'))['user.creds']!);
    await eventually(async () => (await listed(t, 'nats-jwt-operator connection mover', 'open')).length > 0);
    for (const [index, name] of names.entries()) {
      clients[`separate ${name}`] = connected[index]!;
      await CASES[name]!.change!(t, connected[index]!);
    }
    await run('separate', 'renewal');
  }

  beforeAll(() => Promise.all([runEmbedded(), runSeparate()]));

  const moves = async (form: string, cause: string) =>
    (await servers[form]!.metrics()).sum('nats_jwt_connections_moved_total', { cause });

  describe.each(['embedded', 'separate'] as const)('the %s account server', (form) => {
    test.each(Object.keys(CASES))('moves a client in time: %s', async (name) => {
      const t = forms[form];
      const { file, first, connection } = clients[`${form} ${name}`]!;
      await refused(t, first);
      await admitted(t, file.text);
      await connection.flush();

      const [moved, ...later] = await listed(t, name, 'closed');
      expect(moved.reason).toBe('Kicked');
      expect(await moves(form, CASES[name]!.cause)).toBeGreaterThan(0);
      if (name === 'renewal') return;
      expect(later).toEqual([]);
      expect(Date.parse(moved.stop) / 1000).toBeGreaterThanOrEqual(userClaims(file.text).iat + GRACE / 2 - 1);
    });
  });

  test.runIf(showsLoginTags)('a login is made again before it expires', async () => {
    const [moved] = await eventually(async () => {
      const closed = await listed(forms.embedded, 'login', 'closed');
      return closed.length > 0 && closed;
    });
    expect(moved.reason).toBe('Kicked');
    await eventually(() => login.flush());
    expect(await moves('embedded', 'login')).toBeGreaterThan(0);
  });

  test('without the rights to move a client, it says so once, and revokes all the same', async () => {
    const warnings = servers.separate!.logs.filter(({ msg }) => msg.startsWith('connections are not moved'));
    expect(warnings.map(({ msg }) => msg)).toEqual([expect.stringContaining('use the current user.creds')]);
    expect((await listed(forms.separate, 'unmoved', 'closed'))[0].reason).toBe('Credentials Revoked');
  });
});
