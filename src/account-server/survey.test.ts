import { expect, test } from 'vitest';
import { Roster } from './roster.ts';
import type { Server } from './survey.ts';

function server(name: string, fields: Partial<Server> = {}): Server {
  const trust = { operators: [], operatorJwtId: '', trustedKeys: [], systemAccount: '' };
  const peers = { cluster: 'east', peers: 0, routeUrls: [], gateways: [], jetStream: false, jetStreamSize: 0 };
  return { id: `id-${name}`, name, version: '', resolver: 'full', ...trust, ...peers, ...fields };
}

const routed = (name: string, routes: string) => server(name, { routeUrls: [...routes] });
const unnamed = (id: string) => server(id, { id });

test.each<[string, Server[], Server[], boolean]>([
  ['a lone server', [], [server('a', { cluster: undefined })], true],
  ['all three, each listing the others', [], [routed('a', 'bc'), routed('b', 'ac'), routed('c', 'ab')], true],
  ['two of three, each listing the others', [], [routed('a', 'bc'), routed('b', 'ac')], false],
  ['two of three, each listing all', [], [routed('a', 'abc'), routed('b', 'abc')], false],
  ['one of two', [], [routed('a', 'b')], false],
  ['a peer that has a route but does not answer', [], [server('a', { peers: 1 })], false],
  ['fewer than JetStream counts', [], [server('a', { jetStream: true, jetStreamSize: 2 })], false],
  ['a gateway that is away', [], [server('a', { gateways: ['west'] })], false],
  ['a gateway that is there', [], [server('a', { gateways: ['west'] }), server('b', { cluster: 'west' })], true],
  ['another server in the place of one seen before', [server('a'), server('b')], [server('a'), server('c')], false],
  ['a restarted server without a name', [unnamed('1')], [unnamed('2')], true],
  ['fewer servers without a name', [unnamed('1'), unnamed('2')], [unnamed('2')], false],
])('whether all are present: %s', (_, earlier, now, present) => {
  const roster = new Roster();
  roster.note(earlier);
  roster.note(now);
  expect(roster.allPresent(now)).toBe(present);
});
