import { expect, test } from 'vitest';
import { NO_SIZES, closesInternalClients, exceedsConn, refusedLimits, shortage } from './not-in-force.ts';
import type { JetStream, Sizes } from '../servers/server.ts';
import { Mi, jetStream, server } from '../../../test/fixtures/servers.ts';

const disk = (mebibytes: number): Sizes => ({ disk: mebibytes * Mi, memory: 0 });
const unlimited = { disk: -1, memory: -1 };

test.each<[string, JetStream, [granted: Sizes, held: Sizes, wanted: Sizes], string | undefined]>([
  ['the whole disk', jetStream(), [NO_SIZES, NO_SIZES, disk(1024)], undefined],
  ['more than the disk', jetStream(), [NO_SIZES, NO_SIZES, disk(1025)], 'disk'],
  ['more than the memory', jetStream(), [NO_SIZES, NO_SIZES, { disk: -1, memory: 65 * Mi }], 'memory'],
  ['more than the disk, in a cluster', jetStream(3), [NO_SIZES, NO_SIZES, disk(1025)], undefined],
  ["beside another account's limit", jetStream(), [disk(600), NO_SIZES, disk(600)], 'disk'],
  ["beside streams' max_bytes", jetStream(0, 600 * Mi), [NO_SIZES, NO_SIZES, disk(600)], 'disk'],
  ['raised within the room that is left', jetStream(), [disk(900), disk(600), disk(700)], undefined],
  ['no limit, on a full server', jetStream(), [disk(1024), NO_SIZES, unlimited], undefined],
])('what a server is short of: %s', (_, limits, sizes, kind) => {
  expect(shortage(server('a', { jetStream: limits }), ...sizes)).toBe(kind);
});

test.each([
  [
    { disk: 0, memory: 2e9 },
    0,
    /^spec.limits.mem_storage: a cannot reserve 2G .* max_memory_store is 64Mi; lower this/,
  ],
  [disk(600), 0, /1Gi, less other limits and streams' max_bytes; lower this limit or another account's/],
  [unlimited, 0, /its log has the reason/],
  [disk(2048), 3, /its log has the reason/],
])('the sentence for %j in a cluster of %i', (sizes, clusterSize, sentence) => {
  const refusing = server('a', { jetStream: jetStream(clusterSize) });
  expect(refusedLimits(refusing, { ...sizes, tiered: false }, undefined, true)).toMatch(sentence);
});

test.each([
  ['2.10.27', true],
  ['2.10.28', false],
  ['2.11.1', true],
  ['2.11.2', false],
  ['2.11.11', false],
])('whether NATS %s closes internal clients', (version, closes) => {
  expect(closesInternalClients(server('a', { version }))).toBe(closes);
});

test.each<[number, number, number[], boolean]>([
  [0, 0, [0], true],
  [0, 0, [], false],
  [-1, 50, [0], false],
  [5, 2, [1], false],
  [5, 3, [1], true],
])('conn %i with %i clients, and streams with %j consumers', (conn, clients, consumers, exceeds) => {
  const streams = consumers.map((count) => ({ name: '', created: '', consumers: count }));
  expect(exceedsConn(conn, clients, streams)).toBe(exceeds);
});
