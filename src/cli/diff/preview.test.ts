// Each edit is previewed on a cluster and on files, and then really applied to see that the preview was right.
import { expect, test } from 'vitest';
import { Installation, edited, textOf } from '../../../test/plans/diff.ts';
import { loginRefusals } from '../../jwt/admission.ts';
import { accountKeyOf } from '../../jwt/chain.ts';
import { decode } from '../../jwt/token.ts';
import { onServers } from './sides.ts';

const account = { operatorRef: { name: 'root' }, ruleRef: { name: 'default-account' } };
const accountRef = { namespace: 'nats', name: 'app' };
const limits = { subs: -1, payload: -1 };
const pub = (...allow: string[]) => ({ pub: { allow }, sub: { allow: ['in'] } });
const worker = (...allow: string[]) => [{ name: 'worker', permissions: pub(...allow) }];
const ceiling = (...allow: string[]) => [{ namespaces: ['team'], permissions: pub(...allow) }];
const news = { type: 'stream', subject: 'news' };
const billing = [{ name: 'billing' }];
const people = (match: object) => ({
  accountRef: { name: 'app' },
  oidc: { issuer: 'https://127.0.0.1', audiences: ['nats'] },
  grants: [{ scope: 'worker', match }],
});

const BASE = {
  'Operator nats/root': {},
  'UserRule nats/orders': { pubAllow: ['orders.>'], subAllow: ['in'] },
  'Account nats/app': {
    ...account,
    allowedUserNamespaces: ['shop', 'team'],
    limits: { disk_storage: 1000 },
    scopes: worker('work.{{name()}}'),
    ceilings: ceiling('team.>'),
    exports: [{ ...news, allowedAccounts: billing }],
    jetstreamExports: [{ stream: 'ORDERS', allowedAccounts: billing }],
  },
  'Account nats/billing': {
    ...account,
    allowedUserNamespaces: ['shop'],
    imports: [{ ...news, accountRef }],
    jetstreamImports: [{ stream: 'ORDERS', accountRef }],
  },
  'User shop/inline': { accountRef, limits, permissions: pub('a'), ttl: '1h' },
  'User shop/ruled': { accountRef, ruleRef: { namespace: 'nats', name: 'orders' } },
  'User shop/bearer': { accountRef, ruleRef: { namespace: 'nats', name: 'orders' }, bearer_token: true },
  'User shop/scoped': { accountRef, scope: 'worker' },
  'User team/bounded': { accountRef, limits },
  'IdentityProvider nats/people': people({ group: 'dev' }),
};

const base = new Installation().apply(BASE);

function copyOfBase(): Installation {
  const copy = Object.assign(new Installation(), { now: base.now, specs: BASE });
  copy.cluster.world.copyFrom(base.cluster.world);
  return copy;
}

test.each([
  ['nothing', {}],
  ['what signs nothing', { 'User shop/inline': { secretTemplate: { labels: { a: 'b' } }, revokeAfter: '5s' } }],
  ['a user', { 'User shop/inline': { permissions: pub('b'), limits: { ...limits, subs: 5 } } }],
  ['a longer ttl', { 'User shop/inline': { ttl: '30d' } }],
  ['a shorter ttl', { 'User shop/inline': { ttl: '10m' } }],
  ['a new and a deleted user', { 'User shop/new': { accountRef, scope: 'worker' }, 'User shop/inline': null }],
  ['a rotated user', { 'User shop/scoped': { annotations: { 'nats.deinstapel.de/rotate': '1' } } }],
  ['a user that moves', { 'User shop/inline': { accountRef: { ...accountRef, name: 'billing' } } }],
  ['a user that becomes invalid', { 'User shop/ruled': { ruleRef: { name: 'absent' } } }],
  ['a rule', { 'UserRule nats/orders': { pubDeny: ['*.secret'] } }],
  ['a scope', { 'Account nats/app': { scopes: worker('work.{{name()}}', 'log') } }],
  ['a scope that goes', { 'Account nats/app': { scopes: [] } }],
  ['a ceiling', { 'Account nats/app': { ceilings: ceiling('team.a.>') } }],
  [
    'a ceiling below a suspended user',
    { 'Account nats/app': { ceilings: ceiling('team.a.>') }, 'User team/bounded': { suspend: true } },
  ],
  ['a withdrawn namespace', { 'Account nats/app': { allowedUserNamespaces: ['shop'] } }],
  ['no more bearer tokens', { 'Account nats/app': { limits: { disk_storage: 1000, disallow_bearer: true, conn: 5 } } }],
  ['default permissions', { 'Account nats/billing': { default_permissions: { pub: { deny: ['a'] } } } }],
  ["an account's signing key", { 'Account nats/app': { keys: { signing: [{ name: 'second' }] } } }],
  [
    'withdrawn grants',
    { 'Account nats/app': { exports: [news].map((each) => ({ ...each, allowedAccounts: [] })), jetstreamExports: [] } },
  ],
  ['a deleted account', { 'Account nats/app': null }],
  ['an orphaned account', { 'Account nats/billing': null }, { 'Account nats/billing': { deletionPolicy: 'Orphan' } }],
  ['a login grant', { 'IdentityProvider nats/people': people({ group: 'ops' }) }],
  ["an operator's claim", { 'Operator nats/root': { tags: ['new'] } }],
  ["an operator's resolver", { 'Operator nats/root': { resolver: { interval: '1m' } } }],
])('%s', (_, edits, earlier = undefined) => {
  const real = copyOfBase();
  if (earlier) real.apply(edited(BASE, earlier));
  const report = real.diff(edits);
  // The plans' own messages have their own tests.
  expect(textOf(report).replace(/^( +! \w+): .*/gm, '$1')).toMatchSnapshot();
  expect(real.diffOfFiles(edits)).toEqual(report);

  const [before, jwts] = [real.cluster.fork(), real.jwts()];
  real.apply(edited(real.specs, edits));
  const told = (test) =>
    report.changes.filter((change) => change.kind === 'NatsUser' && test(change)).map(({ name }) => name);
  const signed = [...real.jwts()].filter(([name, jwt]) => jwt && jwt !== jwts.get(name));
  expect(told(({ credential }) => credential?.endsWith('issued'))).toEqual(signed.map(([name]) => name).sort());
  const refused = [...jwts].filter(([, jwt]) => {
    const user = decode(jwt, 'user');
    const account = onServers({ before, after: real.cluster, now: real.now }, 'after', accountKeyOf(user));
    return loginRefusals({ user, account }, real.now).length > 0;
  });
  const byScope = ({ details }) => details.some((text) => text.includes('its scope changes'));
  expect(told((change) => change.disconnected && !byScope(change))).toEqual(refused.map(([name]) => name).sort());
  const operatorJwt = ({ world }) => world.operators()[0].status.jwt;
  if (operatorJwt(before) !== operatorJwt(real.cluster)) expect(report.restartRequired).toEqual(['nats/root']);
  expect(real.diff({}).changed).toBe(false);
});

test.each([
  ['with its user', ['Operator nats/root', 'Account nats/app', 'User shop/api']],
  ['without its user', ['Operator nats/root', 'Account nats/app']],
])('the last account, deleted with its NatsOperator and %s, is locked out', (_, ids) => {
  const real = new Installation().apply({
    'Operator nats/root': {},
    'Account nats/app': { ...account, allowedUserNamespaces: ['shop'] },
    'User shop/api': { accountRef, limits },
  });
  const edits = Object.fromEntries(ids.map((id) => [id, null]));
  for (const { changes } of [real.diff(edits), real.diffOfFiles(edits)]) {
    expect(changes.filter(({ name }) => !name.startsWith('nats/root'))).toMatchObject([
      { name: 'nats/app', disconnected: true, details: ['It is locked out.'] },
      { name: 'shop/api', disconnected: true },
    ]);
  }
});
