// A server counts as confirmed when a client that connected to it now would meet our JWT.
import { expect, test } from 'vitest';
import { deliveryState } from './delivery-state.ts';

const OURS = 'our JWT';
const loaded = (jwt, expired = false) => ({ jwt, expired });
const AWAY = 'away';

/** Judges one server, by default a full resolver that has our JWT on disk and in effect. */
function judge(given) {
  const { server: fields, token, answer, limit = 100, stored = [OURS], absenceIsFine = false } = given;
  const server = { name: 'n1', resolver: 'full', trustedKeys: ['O'], ...fields };
  const inEffect = 'live' in given ? given.live : loaded(OURS);
  const holdings = { stored, live: new Map(inEffect === AWAY ? [] : [[server, inEffect]]) };
  const fleet = { holders: () => [server], pushLimitOf: () => limit };
  const answers = answer && new Map([[server, answer]]);
  return deliveryState(
    { jwt: OURS, id: 'id', account: 'A', issuer: 'O', ...token },
    fleet,
    holdings,
    answers,
    absenceIsFine,
  );
}
const empty = (resolver, fields = {}) => ({ server: { resolver, ...fields }, stored: [], live: undefined });
const dormant = { token: { dormant: true } };

test.each([
  ['has it on disk and in effect', {}],
  ['has it on disk, and would load it', { live: undefined }],
  ['has it in memory', { ...empty('memory'), live: loaded(OURS) }],
  ['has it although it is too long to push', { limit: 1 }],
  ['would load it, and it just fits a message', { live: undefined, limit: OURS.length }],
  ['would look it up', empty('cache', { initialFiles: new Set() })],
  ['has no JWT, and none is wanted', { ...empty('full'), absenceIsFine: true }],
  ['does not know an account that is to be refused', { ...empty('memory'), absenceIsFine: true }],
  ['holds it as expired, and is to refuse the account', { live: loaded(OURS, true), absenceIsFine: true }],
  ['cannot load a JWT that is not valid now', { ...empty('memory'), ...dormant }],
  ['refuses by an expired JWT, as ours would', { live: loaded('older', true), ...dormant }],
])('a server that %s is confirmed', (_, given) => {
  expect(judge(given)).toEqual({
    delivery: { jwtId: 'id', servers: 1, confirmed: 1, summary: '1/1' },
    wantsPush: false,
  });
});

test.each([
  ['does not answer', true, { live: AWAY, stored: [] }, /^n1: no answer$/],
  [
    'does not answer, although absence would do',
    true,
    { live: AWAY, stored: [], absenceIsFine: true },
    /^n1: no answer$/,
  ],
  ['answers without a JWT', true, { live: loaded('') }, /^n1: no answer$/],
  ['acts on an older JWT', true, { live: loaded('older') }, /^n1: other claims.*log/],
  [
    'acts on an older JWT of an account that is to be refused',
    true,
    { live: loaded('older'), absenceIsFine: true },
    /^n1: other claims/,
  ],
  ['holds an older JWT as expired', true, { live: loaded('older', true) }, /^n1: other claims/],
  ['holds ours as expired', true, { live: loaded(OURS, true) }, /^n1: other claims/],
  [
    'still admits clients, while ours is not valid now',
    true,
    { live: loaded('older'), ...dormant },
    /^n1: earlier claims.*not valid yet/,
  ],
  ['refused the push', true, { live: loaded('older'), answer: 'x'.repeat(999) }, /^n1: refused: x{300}$/],
  ['has no file', true, { stored: [] }, /^1 of the servers did not store.*directory/],
  [
    'has an older file, although absence would do',
    true,
    { stored: ['older'], absenceIsFine: true },
    /^1 of the servers did not store/,
  ],
  ['has no file, and said why', true, { stored: [], answer: 'disk full' }, /^n1: refused: disk full$/],
  ['takes no message of that size', false, { live: undefined, limit: 1 }, /^n1: .*7 bytes.*raise max_payload/],
  ['does not trust the signer', false, { server: { trustedKeys: [] } }, /^n1: .*not trusted; restart/],
  [
    'does not trust it, and is known to have the account in its bundle',
    false,
    { server: { trustedKeys: [], bundle: new Map([['A', true]]) } },
    /not trusted/,
  ],
  [
    'does not trust it, and may not have the account at all',
    true,
    { server: { trustedKeys: [], bundle: new Map() } },
    /not trusted/,
  ],
  ['has a memory resolver without the account', false, empty('memory'), /^n1: the memory resolver.*reload/],
  ['has a cache that cannot look it up', false, empty('cache'), /^n1: the cache resolver.*restart/],
])('a server that %s is not confirmed; a push could help: %s', (_, wantsPush, given, message) => {
  expect(judge(given)).toMatchObject({
    delivery: { confirmed: 0, summary: '0/1', message: expect.stringMatching(message) },
    wantsPush,
  });
});

test('servers with the same fault are named together, and the others are counted', () => {
  const servers = ['n1', 'n2', 'n3', 'n4', 'n5'].map((name) => ({
    name,
    resolver: 'full',
    trustedKeys: name === 'n3' ? [] : ['O'],
  }));
  const holdings = {
    stored: [OURS, OURS, OURS],
    live: new Map(servers.slice(2).map((server) => [server, loaded(OURS)])),
  };
  const fleet = { holders: () => servers, pushLimitOf: () => 100 };
  const { delivery } = deliveryState({ jwt: OURS, issuer: 'O' }, fleet, holdings, undefined, false);
  expect(delivery).toMatchObject({
    summary: '2/5',
    message: expect.stringMatching(/^n1, n2: no answer\. n3: .*not trusted/),
  });
});
