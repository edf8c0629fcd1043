// Identity providers: what the login server is told, and what ends a login.
import { expect, test } from 'vitest';
import { ROOT, SHARED, START, SYSTEM, type Scene, TENANT, setUp, shared } from '../../../test/plans/fixture.ts';
import { ACCOUNT, IDENTITY_PROVIDER, OPERATOR, USER } from '../../api/kinds.ts';
import { CALLOUT_REPLY_PREFIX, CALLOUT_SUBJECT, LOGIN_SERVER_INBOX, readLoginConfig } from '../../api/login.ts';
import { LOGIN_SECRET_NAME } from '../../api/names.ts';
import { secretText } from '../../api/objects.ts';
import { formatTime } from '../../api/units.ts';
import { findJwt } from '../../jwt/creds.ts';
import { KeyPair } from '../../jwt/keys.ts';
import { decode } from '../../jwt/token.ts';
import { admits } from '../callout/config.ts';
import { AccountView } from '../views/account-view.ts';
import { providerEntry } from '../callout/entry.ts';
import { loginSlot } from '../keys/slots.ts';
import { describeProblems } from '../verdict.ts';
import { AccountView } from '../views/account-view.ts';
import { signingKeysOf } from '../views/signed-account.ts';

const PROVIDER = { ...SHARED, name: 'people' };
const LOGIN = { ...ROOT, name: LOGIN_SECRET_NAME };
const CALLOUT = { ...ROOT, name: 'root-callout' };
const member = { name: 'member', permissions: { pub: { allow: ['chat.{{tag(user)}}'] } } };
const grant = { scope: 'member', tags: { user: 'name' } };
const spec = { accountRef: { name: 'shared' }, serviceAccounts: { audiences: ['nats'] }, grants: [grant] };
const config = (t: Scene) => t.world.secrets.get(LOGIN) && readLoginConfig(t.world.secrets.get(LOGIN));
const edit = (fields) => (t: Scene) => t.edit(IDENTITY_PROVIDER, PROVIDER, fields);
const editAccount = (fields) => (t: Scene) => t.edit(ACCOUNT, SHARED, fields);
const source = (fields) => edit({ serviceAccounts: undefined, ...fields });
const authConf = (t: Scene) => secretText(t.world.secrets.get({ ...ROOT, name: 'root-server-config' }), 'auth.conf');

const addProvider = (t: Scene) => {
  t.edit(OPERATOR, ROOT, { operator_service_urls: ['nats://nats:4222'] });
  editAccount({ scopes: [member] })(t);
  t.cluster.apply(IDENTITY_PROVIDER, PROVIDER, spec);
  t.pass(0);
};
const withProvider = () => setUp(shared, addProvider);
const grantKey = (t: Scene) => KeyPair.fromSeed(config(t).providers[0].grants[0].signer.seed).publicKey;

test("the login server gets a key that has the grant's scope, and clients with no JWT are sent to it", () => {
  const t = withProvider();
  t.pass();
  const { callout, providers } = config(t);
  expect(t.reason(IDENTITY_PROVIDER, PROVIDER)).toBe('Valid');
  expect(providers).toMatchObject([
    { ...PROVIDER, tenant: false, account: t.claims(SHARED).sub, grants: [{ ttl: 3600 }] },
  ]);
  expect(AccountView.withKey(t.world, providers[0].account).template(grantKey(t))).toMatchObject(member.permissions);
  expect(t.claims(CALLOUT).nats.authorization).toEqual({
    auth_users: [decode(findJwt(callout.creds)).sub],
    allowed_accounts: ['*'],
    xkey: KeyPair.fromSeed(callout.curveSeed).publicKey,
  });
  const sentinel = decode(/default_sentinel: (\S+)/.exec(authConf(t))[1]);
  expect(sentinel.nats).toMatchObject({ issuer_account: callout.account, pub: { deny: ['>'] }, sub: { deny: ['>'] } });
});

test.each([
  ['the provider is deleted', true, (t) => t.cluster.delete(IDENTITY_PROVIDER, PROVIDER)],
  [
    "the provider is deleted while its account's spec is invalid",
    true,
    (t) => [editAccount({ ttl: '1s' })(t), t.cluster.delete(IDENTITY_PROVIDER, PROVIDER)],
  ],
  ['the grant matches others', true, edit({ grants: [{ ...grant, match: { name: 'a' } }] })],
  ['the source changes', true, edit({ serviceAccounts: { audiences: ['other'] } })],
  ['the scope is removed', true, editAccount({ scopes: [] })],
  ["only the grant's ttl changes", false, edit({ grants: [{ ...grant, ttl: '5m' }] })],
  ['another grant is added', false, edit({ grants: [grant, { ...grant, match: { name: 'a' } }] })],
])('when %s, the logins of a grant end at once: %s', (_, ends, change) => {
  const t = withProvider();
  const key = grantKey(t);
  change(t);
  t.pass();
  const seeds = config(t).providers.flatMap(({ grants }) => grants.flatMap(({ signer }) => signer?.seed ?? []));
  expect(signingKeysOf(t.claims(SHARED)).includes(key)).toBe(!ends);
  expect(seeds.some((seed) => KeyPair.fromSeed(seed).publicKey === key)).toBe(!ends);
});

test.each([
  ['an absent account', edit({ accountRef: { name: 'absent' } }), /^AccountNotFound: spec.accountRef: /],
  [
    'the system account',
    edit({ accountRef: { name: SYSTEM.name } }),
    /^InvalidSpec: spec.accountRef: .*system account/,
  ],
  [
    'the callout account',
    edit({ accountRef: { name: CALLOUT.name } }),
    /^InvalidSpec: spec.accountRef: .*callout account/,
  ],
  ['an account that is locked out', editAccount({ expiresAt: formatTime(START) }), /^AccountNotReady: .*locked out/],
  [
    'a scope in which two identities could share a subject',
    editAccount({ scopes: [{ name: 'member', permissions: { sub: { allow: ['{{tag(user)}}-{{name()}}'] } } }] }),
    /^InvalidSpec: spec.grants\[0\].scope: .*two placeholders/,
  ],
  [
    'a claim that its source lacks',
    edit({ grants: [{ ...grant, match: { email: 'a' } }] }),
    /^InvalidSpec: spec.grants\[0\].match.email: /,
  ],
  [
    'no Secret of passwords',
    source({ passwords: { secretRef: { name: 'absent' } } }),
    /^SecretNotFound: spec.passwords.secretRef: /,
  ],
  [
    'passwords that are not hashed',
    (t) => [t.putSecret(PROVIDER, { ann: 'plain' }), source({ passwords: { secretRef: { name: 'people' } } })(t)],
    /^InvalidSpec: spec.passwords.secretRef: .*bcrypt/,
  ],
  [
    'a CA that is no certificate',
    (t) => [
      t.putSecret(PROVIDER, { 'ca.crt': 'x' }),
      source({ certificates: { caSecretRef: { name: 'people' } }, grants: [{ scope: 'member' }] })(t),
    ],
    /^InvalidSpec: spec.certificates.caSecretRef: .*PEM/,
  ],
  [
    "an issuer's keys that are no key set",
    (t) => [
      t.putSecret(PROVIDER, { 'jwks.json': '{"keys":[]}' }),
      source({ oidc: { issuer: 'edge', audiences: ['nats'], jwksSecretRef: { name: 'people' } } })(t),
    ],
    /^InvalidSpec: spec.oidc.jwksSecretRef: .*JSON Web Key Set/,
  ],
])('with %s, a provider takes no logins', (_, change, verdict) => {
  const t = withProvider();
  change(t);
  t.pass();
  expect(t.verdict(IDENTITY_PROVIDER, PROVIDER)).toMatch(verdict);
  expect(config(t).providers).toEqual([]);
});

test.each([
  ['names an absent scope', edit({ grants: [{ scope: 'absent' }] }), /^ScopeNotFound: spec.grants\[0\].scope: /],
  ['has an account with a * ahead', editAccount({ revocations: { '*': START + 99 } }), /^NotYetValid/],
  [
    'has servers that have confirmed nothing',
    (t) => t.edit(OPERATOR, ROOT, { servers: { urls: ['nats://nats'] } }),
    /^WaitingForDelivery/,
  ],
  [
    'has no address of NATS',
    (t) => t.edit(OPERATOR, ROOT, { operator_service_urls: undefined }),
    /^CalloutBlocked: .*spec.servers/,
  ],
  [
    "has lost the callout's seeds",
    (t) => t.editSecret(ROOT, { 'callout-curve.nk': '' }),
    /^SeedMissing: .*restore them/,
  ],
  ["finds somebody else's Secret in the way", (t) => t.putSecret(LOGIN, {}), /^SecretNotOurs/],
  [
    "finds somebody else's account under the callout's name",
    (t) => t.edit(ACCOUNT, CALLOUT, { tags: [] }),
    /^CalloutBlocked: .*rename it/,
  ],
])('a provider that %s says so', (_, change, verdict) => {
  const t = withProvider();
  change(t);
  t.pass();
  expect(t.verdict(IDENTITY_PROVIDER, PROVIDER)).toMatch(verdict);
});

test.each([
  ['an ordinary key', (t) => t.record(TENANT).issuer],
  ['the identity', (t) => t.claims(SHARED).sub],
  ["the key of the scope's own users", (t) => t.keyring(SHARED).state.signers['scope:member']],
])("an edit of the account's Secret does not make %s sign logins", (_, keyOf) => {
  const t = withProvider();
  const provider = t.world.objectsOf(IDENTITY_PROVIDER).get(PROVIDER);
  t.editState(SHARED, { signers: { [loginSlot(provider, grant)]: keyOf(t) } });
  expect(providerEntry(t.world, provider).provider.grants[0].signer).toBeUndefined();
});

test('servers that would not start with default_sentinel get none, and the provider warns of that', () => {
  const t = withProvider();
  t.connect({ version: '2.11.1' });
  t.pass();
  expect(authConf(t)).not.toContain('default_sentinel');
  expect(describeProblems(t.plan(IDENTITY_PROVIDER, PROVIDER).warnings)).toMatch(/2.11.2.*upgrade n1/);
});

test('the callout outlives the last provider, and goes with its account', () => {
  const t = withProvider();
  const before = authConf(t);
  t.cluster.delete(IDENTITY_PROVIDER, PROVIDER);
  t.pass();
  expect(authConf(t)).toBe(before);
  t.cluster.delete(ACCOUNT, CALLOUT);
  t.pass();
  expect([config(t), t.world.objectsOf(USER).list().length]).toEqual([undefined, 3]);
  expect(authConf(t)).not.toContain('default_sentinel');
});

test.each([
  ['a JWT of the callout account', true, {}, {}],
  ['one of another account', false, { nats: { issuer_account: 'B' } }, {}],
  ['one by a dropped key', false, { iss: 'dropped' }, {}],
  ['one whose key is revoked', false, {}, { U: 100 }],
  ['one that a * covers', false, {}, { '*': 100 }],
])("%s may serve as the callout's own: %s", (_, expected, fields, revoked) => {
  const callout = {
    claims: { sub: 'A', nats: { signing_keys: ['S'] } },
    revokedUpTo: (key) => revoked[key] ?? 0,
    revokes: AccountView.prototype.revokes,
  };
  expect(admits(callout, { sub: 'U', iss: 'S', iat: 100, nats: { issuer_account: 'A' }, ...fields })).toBe(expected);
});

test("a grant's key has its own scope's template, and no other's", () => {
  const t = withProvider();
  editAccount({ scopes: [{ name: 'admin' }, member] })(t);
  t.pass();
  const listed = t.claims(SHARED).nats.signing_keys.filter(({ key }) => key === grantKey(t));
  expect(listed).toMatchObject([{ template: member.permissions }]);
  expect(t.reason(ACCOUNT, SHARED)).toBe('Issued');
});

test("the login server learns what a grant's scope demands of a login", () => {
  const t = withProvider();
  const demands = { bearer_token: true, limits: { src: ['10.0.0.0/8'] }, allowed_connection_types: ['WEBSOCKET'] };
  expect(config(t).providers[0].grants[0].signer).toMatchObject({
    bearer: false,
    usesName: false,
    usesSubject: false,
    src: [],
    connectionTypes: [],
  });
  editAccount({
    scopes: [
      { name: 'member', permissions: { sub: { deny: ['{{name()}}.{{subject()}}.{{tag(team)}}'] } }, ...demands },
    ],
  })(t);
  t.pass();
  expect(config(t).providers[0]).toMatchObject({
    serverUrls: ['nats://nats:4222'],
    source: { type: 'serviceAccounts', audiences: ['nats'] },
    grants: [
      {
        signer: {
          bearer: true,
          usesName: true,
          usesSubject: true,
          src: ['10.0.0.0/8'],
          connectionTypes: ['WEBSOCKET'],
        },
      },
    ],
  });
  expect(describeProblems(t.plan(IDENTITY_PROVIDER, PROVIDER).warnings)).toMatch(/^spec.grants\[0\].tags: .*"team"/);
});

test('of a Secret of passwords, the hashes are passed on, and the other entries are named', () => {
  const t = withProvider();
  const hash = `$2a$04$${'a'.repeat(53)}`;
  t.putSecret(PROVIDER, { bob: 'plain', ann: `${hash}\n` });
  source({ passwords: { secretRef: { name: 'people' } } })(t);
  t.pass();
  expect(config(t).providers[0].source).toEqual({ type: 'passwords', hashes: [['ann', hash]] });
  expect(describeProblems(t.plan(IDENTITY_PROVIDER, PROVIDER).warnings)).toMatch(
    /^spec.passwords.secretRef: bob cannot log in/,
  );
});

test("the callout's account gets its authorization back after an edit, and keeps the administrator's fields", () => {
  const t = withProvider();
  const { authorization } = t.claims(CALLOUT).nats;
  t.edit(ACCOUNT, CALLOUT, { authorization: undefined, description: 'mine' });
  t.pass();
  expect(t.claims(CALLOUT).nats).toMatchObject({
    authorization,
    description: 'mine',
    limits: { conn: -1, leaf: -1, subs: -1, data: -1, payload: -1 },
  });
});

test("the login server's own user can answer the callout, and do nothing else", () => {
  const { pub, sub } = decode(findJwt(config(withProvider()).callout.creds)).nats;
  expect([pub, sub]).toEqual([
    { allow: [`${CALLOUT_REPLY_PREFIX}>`] },
    { allow: [CALLOUT_SUBJECT, `${LOGIN_SERVER_INBOX}.>`] },
  ]);
});

test('an account that is locked out brings no callout about', () => {
  const t = setUp();
  editAccount({ expiresAt: formatTime(START) })(t);
  t.pass();
  addProvider(t);
  expect([t.world.account(CALLOUT), config(t)]).toEqual([undefined, undefined]);
});

test('logins start in the second after a *, since NATS does not check them against it', () => {
  const t = withProvider();
  editAccount({ revocations: { '*': START + 99 } })(t);
  t.pass();
  expect(config(t).providers[0].notBefore).toBe(START + 100);
});
