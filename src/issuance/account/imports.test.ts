// Sharing between accounts: the shared account exports, and the tenant's imports.
import { describe, expect, test } from 'vitest';
import { GRACE, OWN, SHARED, SYSTEM, type Scene, nothing, rotated, setUp } from '../../../test/plans/fixture.ts';
import { ACCOUNT } from '../../api/kinds.ts';
import { findCondition } from '../../api/status.ts';
import { KeyPair } from '../../jwt/keys.ts';
import { activationFault } from '../../jwt/sharing.ts';
import { decode } from '../../jwt/token.ts';
import { nextGrants, remainingGrants, withWithdrawals } from './exports.ts';

const stream = { type: 'stream', subject: 'a.*' };
const granted = { ...stream, allowedAccounts: [OWN] };
const importOf = (t: Scene) => t.claims(OWN).nats.imports?.[0];

function sharing(exported, imported = {}) {
  const t = setUp();
  t.edit(ACCOUNT, SHARED, { exports: [exported] });
  t.edit(ACCOUNT, OWN, { imports: [{ ...stream, accountRef: SHARED, ...imported }] });
  t.pass();
  return t;
}
const faultOf = (t: Scene, token) =>
  activationFault(t.claims(SHARED), t.claims(SHARED).nats.exports[0], decode(token), t.now());

test.each([
  ['a public export', stream, {}, 'no token', /^Issued/],
  ['a part of it', stream, { subject: 'a.b' }, 'no token', /^Issued/],
  ['a granted export', granted, {}, 'token', /^Issued/],
  [
    'an export that is granted to another',
    { ...stream, allowedAccounts: [SYSTEM] },
    {},
    'absent',
    /^ImportUnresolved: spec.imports\[0\]: .*allowedAccounts/,
  ],
  ['a private export with no grants', { ...stream, token_req: true }, {}, 'absent', /^ImportUnresolved: .*not granted/],
  ['more than is exported', granted, { subject: '>' }, 'absent', /^ImportUnresolved: .*exports no stream/],
  ['another type', granted, { type: 'service' }, 'absent', /^ImportUnresolved: .*exports no service/],
  [
    'an absent account',
    stream,
    { accountRef: { name: 'absent' } },
    'absent',
    /^ImportUnresolved: .*tenant\/absent; apply it/,
  ],
  [
    "another's place in a subject",
    { ...stream, account_token_position: 2 },
    { subject: 'a.b' },
    'absent',
    /^ImportUnresolved: .*token 2/,
  ],
])('an import of %s', (_, exported, imported, inJwt, verdict) => {
  const t = sharing(exported, imported);
  expect(t.verdict(ACCOUNT, OWN)).toMatch(verdict);
  expect(importOf(t) ? (importOf(t).token ? 'token' : 'no token') : 'absent').toBe(inJwt);
});

test("a * in the importer's own place stands for its key", () => {
  const t = sharing({ ...stream, account_token_position: 2 });
  expect(importOf(t).subject).toBe(`a.${t.claims(OWN).sub}`);
});

test('a token is for that importer and that export alone', () => {
  const t = sharing(granted);
  expect(decode(importOf(t).token)).toMatchObject({
    sub: t.claims(OWN).sub,
    nats: { subject: 'a.*', kind: 'stream', issuer_account: t.claims(SHARED).sub },
  });
});

test.each([
  ['the grant is withdrawn', 'is revoked', { exports: [{ ...stream, allowedAccounts: [] }] }],
  ['the grant goes to another', 'is revoked', { exports: [{ ...stream, allowedAccounts: [SYSTEM] }] }],
  ['the export is narrowed', 'is revoked', { exports: [{ ...granted, subject: 'a.b' }] }],
  [
    'the grant is withdrawn in an invalid spec',
    'is revoked',
    { ttl: '1s', exports: [{ ...stream, allowedAccounts: [] }] },
  ],
  ['the export is removed in an invalid spec', 'is revoked', { ttl: '1s', exports: [] }],
  ['the subject has a slip in it', undefined, { exports: [{ ...granted, subject: 'a..' }] }],
  ['another field is invalid', undefined, { ttl: '1s' }],
  ['somebody else is granted too', undefined, { exports: [{ ...stream, allowedAccounts: [SYSTEM, OWN] }] }],
])('when %s, a copy of the token: %s', (_, fault, fields) => {
  const t = sharing(granted);
  const { token } = importOf(t);
  t.edit(ACCOUNT, SHARED, fields);
  t.pass();
  expect(faultOf(t, token)).toBe(fault);
});

test.each([
  ['in the same second', nothing],
  ['by an older Secret that is restored', (t, secret) => t.editSecret(SHARED, secret.data)],
])('a grant that is given again %s has a new token, and the old one stays revoked', (_, change) => {
  const t = sharing(granted);
  const [{ token }, secret] = [importOf(t), t.world.secrets.get(SHARED)];
  t.edit(ACCOUNT, SHARED, { exports: [stream] });
  t.pass(0);
  change(t, secret);
  t.edit(ACCOUNT, SHARED, { exports: [granted] });
  t.pass(0);
  expect([token, importOf(t).token].map((each) => faultOf(t, each))).toEqual(['is revoked', undefined]);
});

test.each([
  ['in order', {}],
  ['suspended', { suspend: true }],
])("an importer that is %s keeps a working token through the exporter's rotation", (_, fields) => {
  const t = sharing(granted);
  const { token } = importOf(t);
  t.edit(ACCOUNT, OWN, fields);
  t.edit(ACCOUNT, SHARED, rotated);
  t.pass(1, GRACE, GRACE);
  expect([token, importOf(t).token].map((each) => faultOf(t, each))).toEqual([
    'was signed by a dropped key',
    undefined,
  ]);
});

test("an import keeps its token while the exporter's Secret is away", () => {
  const t = sharing(granted);
  const before = importOf(t);
  t.world.secrets.delete(SHARED);
  t.pass();
  expect(importOf(t)).toEqual(before);
});

test.each(['stream', 'service'])('of two %s imports that form a cycle, the later waits', (type) => {
  const t = sharing({ ...stream, type }, { type });
  t.edit(ACCOUNT, OWN, { exports: [{ ...stream, type }] });
  t.pass();
  t.edit(ACCOUNT, SHARED, { imports: [{ ...stream, type, accountRef: OWN }] });
  t.pass();
  expect([t.reason(ACCOUNT, OWN), t.claims(SHARED).nats.imports]).toEqual(['Issued', undefined]);
  expect(t.verdict(ACCOUNT, SHARED)).toMatch(/^ImportUnresolved: spec.imports\[0\]: .*cycle/);
});

describe("an exporter's grants", () => {
  const [importer, other] = [1, 2].map(() => KeyPair.generate('account').publicKey);
  const grant = { type: 'stream', subject: 'a', account: importer, iat: 100 };
  const withdrawn = { ...grant, revoked: true };
  const offer = { type: 'stream', subject: 'a', allowedAccounts: [OWN] };
  const world = { account: ({ name }) => ({ status: { publicKey: name === OWN.name ? importer : other } }) };
  const observed = (grants, exports, onServers = undefined) => ({
    account: { metadata: SHARED, spec: { exports } },
    keyring: { state: { grants } },
    onServers: onServers && { nats: { exports: [{ type: 'stream', subject: 'a', revocations: onServers }] } },
  });

  test.each([
    [
      'are one for an importer that is named twice',
      [],
      [{ ...offer, allowedAccounts: [OWN, OWN] }],
      undefined,
      [{ ...grant, iat: 200 }],
    ],
    ['stay as they are', [grant], [offer], undefined, [grant]],
    [
      'end when the type changes',
      [grant],
      [{ ...offer, type: 'service' }],
      undefined,
      [withdrawn, { ...grant, type: 'service', iat: 200 }],
    ],
    [
      'start after a * on their subject',
      [{ ...withdrawn, account: '*', iat: 300 }],
      [offer],
      undefined,
      [
        { ...withdrawn, account: '*', iat: 300 },
        { ...grant, iat: 301 },
      ],
    ],
    [
      "are not renewed for another importer's withdrawal",
      [grant, { ...withdrawn, account: other }],
      [offer],
      undefined,
      [{ ...withdrawn, account: other }, grant],
    ],
    [
      'gain a later withdrawal that the servers know',
      [withdrawn],
      [],
      { [importer]: 150 },
      [{ ...withdrawn, iat: 150 }],
    ],
    ['gain a * that the servers know', [], [], { '*': 150 }, [{ ...withdrawn, account: '*', iat: 150 }]],
    ['gain nothing from one that they have', [withdrawn], [], { [importer]: 100 }, [withdrawn]],
    [
      'leave to the spec what it revokes by hand',
      [],
      [{ type: 'stream', subject: 'a', revocations: { [importer]: 150 } }],
      { [importer]: 150 },
      [],
    ],
    [
      'do not leave it to another export',
      [],
      [{ type: 'stream', subject: 'b', revocations: { [importer]: 100 } }],
      { [importer]: 100 },
      [withdrawn],
    ],
  ])('%s', (_, before, exports, onServers, after) => {
    expect(nextGrants(world, observed(before, exports, onServers), 200)).toEqual(after);
  });

  test('end in an invalid spec although the importer keeps another export', () => {
    const exports = [
      { ...offer, allowedAccounts: [] },
      { ...offer, subject: 'b' },
    ];
    expect(remainingGrants(world, observed([grant], exports))).toEqual([withdrawn]);
  });

  test('are revoked only on exports of their type', () => {
    const on = (type) => withWithdrawals({ type, subject: '>' }, [withdrawn]).revocations;
    expect([on('stream'), on('service')]).toEqual([{ [importer]: 100 }, {}]);
  });
});

test("the exporter's old key stays until the servers have the importer's new token", () => {
  const t = sharing(granted);
  const { token } = importOf(t);
  t.deliver(OWN);
  t.edit(ACCOUNT, SHARED, rotated);
  t.pass(1, GRACE, GRACE);
  expect([faultOf(t, token), findCondition(t.status(ACCOUNT, SHARED), 'Rotating').message]).toEqual([
    undefined,
    expect.stringContaining('importers'),
  ]);
  t.deliver(OWN);
  t.pass(1, GRACE);
  expect(faultOf(t, token)).toBe('was signed by a dropped key');
});

test('a grant of a stream gives no token for a service on the same subject', () => {
  const t = sharing(granted, { type: 'service' });
  t.edit(ACCOUNT, SHARED, { exports: [granted, { ...stream, type: 'service', token_req: true }] });
  t.pass();
  expect([importOf(t), t.verdict(ACCOUNT, OWN)]).toEqual([undefined, expect.stringMatching(/not granted/)]);
});

test.each([
  ['exporter', SHARED],
  ['importer', OWN],
])('a share goes on working while a restore has not brought the %s back', (_, name) => {
  const t = sharing(granted);
  const [before, { spec }] = [importOf(t), t.world.account(name)];
  t.world.configMaps.list().forEach(({ metadata }) => t.world.configMaps.delete(metadata));
  t.vanish(ACCOUNT, name);
  t.pass();
  t.cluster.apply(ACCOUNT, name, spec);
  t.pass();
  expect([importOf(t), faultOf(t, before.token)]).toEqual([before, undefined]);
});
