import { expect, test } from 'vitest';
import { KnownServers } from './known-servers.ts';
import type { Server } from './server.ts';
import { fleetOf, foreign, hub, jetStream, leaf, server } from '../../../test/fixtures/servers.ts';

const routed = (name: string, routes: string, fields: Partial<Server> = {}) =>
  server(name, { routeUrls: [...routes], ...fields });
const unnamed = (id: string) => server(id, { id });
const bundled = (has: boolean) => ({
  resolver: 'memory' as const,
  bundle: new Map([
    ['app', has],
    ['system', true],
  ]),
});
const site = (fields: Partial<Server> = {}, name = 'site') =>
  leaf(name, { jetStream: jetStream(), domain: 'site', ...fields });

function after(earlier: Server[], now: Server[]) {
  const knownServers = new KnownServers();
  if (earlier.length > 0) knownServers.note(fleetOf(earlier));
  knownServers.note(fleetOf(now));
  return knownServers;
}

test.each<[string, Server[], Server[], boolean]>([
  ['a lone server', [], [server('a', { cluster: undefined })], true],
  ['all three, each listing the others', [], [routed('a', 'bc'), routed('b', 'ac'), routed('c', 'ab')], true],
  ['two of three, each listing the others', [], [routed('a', 'bc'), routed('b', 'ac')], false],
  ['two of three, each listing all', [], [routed('a', 'abc'), routed('b', 'abc')], false],
  ['one of two', [], [routed('a', 'b')], false],
  ['a peer that has a route but does not answer', [], [server('a', { peers: 1 })], false],
  ['fewer than JetStream counts', [], [server('a', { jetStream: jetStream(2) })], false],
  ['a gateway that is away', [], [server('a', { gateways: ['west'] })], false],
  ['a gateway that is there', [], [server('a', { gateways: ['west'] }), server('b', { cluster: 'west' })], true],
  ['another server in the place of one seen before', [server('a'), server('b')], [server('a'), server('c')], false],
  ['a restarted server without a name', [unnamed('1')], [unnamed('2')], true],
  ['fewer servers without a name', [unnamed('1'), unnamed('2')], [unnamed('2')], false],
  ['a foreign leaf has gone', [hub(), leaf('b', foreign)], [hub()], true],
  ['a foreign leaf lacks a peer', [], [hub(), leaf('b', { ...foreign, peers: 1 })], true],
  ['a leaf with the account has gone', [hub(), leaf('b', bundled(true))], [hub()], false],
  ['a leaf without it has gone', [hub(), leaf('b', bundled(false))], [hub()], true],
])('whether all are present: %s', (_, earlier, now, present) => {
  expect(after(earlier, now).allPresent(fleetOf(now), 'app')).toBe(present);
});

const member = (name: string, size: number) => routed(name, 'abc', { jetStream: jetStream(size) });
const peer = 'a server of the cluster';
test.each<[string, Server[], Server[], string[]]>([
  ['two of three', [], [member('a', 3), member('b', 3)], [peer]],
  ['a leaf does not stand in for the third', [], [member('a', 3), member('b', 3), site()], [peer]],
  ['a third that JetStream has dropped', [member('a', 3), member('c', 3)], [member('a', 2), member('b', 2)], []],
  ['only a server without JetStream is left', [], [routed('a', 'abc')], [peer]],
  ['a cluster behind a gateway', [], [server('a', { gateways: ['west'] })], ['cluster west']],
  ['a leaf with a domain', [hub(), site()], [hub()], ['domain site']],
  ['a leaf with none', [hub(), site({ domain: undefined })], [hub()], ['server site']],
  ['a domain that is back under another name', [hub(), site()], [hub(), site({}, 'renamed')], []],
  ['a leaf without JetStream', [hub(), leaf('b')], [hub()], []],
  ['a foreign leaf', [hub(), site(foreign)], [hub()], []],
  ['a bundle with the account', [hub(), site(bundled(true))], [hub()], ['domain site']],
  ['a bundle without it', [hub(), site(bundled(false))], [hub()], []],
  ['a bundle of which nothing is known', [hub(), site({ resolver: 'memory' })], [hub()], ['domain site']],
])('what may hold streams and is away, also after a restart: %s', (_, earlier, now, missing) => {
  const restarted = new KnownServers(earlier.length > 0 ? after([], earlier).leafStores : []);
  restarted.note(fleetOf(now));
  for (const knownServers of [after(earlier, now), restarted]) {
    expect(knownServers.missingStorage(fleetOf(now), 'app')).toEqual(missing);
  }
});

test('what was learnt of a bundle just before its leaf left still counts', () => {
  const edge = site(bundled(false));
  const knownServers = after([], [hub(), edge]);
  edge.bundle!.set('app', true);
  knownServers.note(fleetOf([hub()]));
  expect(knownServers.missingStorage(fleetOf([hub()]), 'app')).toEqual(['domain site']);
});

test.each([
  [7, ['domain site']],
  [8, []],
])('a leaf that has been away for %i days', (days, missing) => {
  const knownServers = new KnownServers([{ name: 'domain site' }]);
  const fleet = fleetOf([hub()]);
  for (const day of [0, days]) knownServers.note(fleet, 1_700_000_000 + day * 86_400);
  expect(knownServers.missingStorage(fleet, 'app')).toEqual(missing);
});
