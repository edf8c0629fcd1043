import { expect, test } from 'vitest';
import type { Filter } from './fleet.ts';
import { purgeSubject } from '../delivery/purge.ts';
import type { Server } from './server.ts';
import { Mi, fleetOf, foreign, hub, jetStream, leaf, server } from '../../../test/fixtures/servers.ts';

const memory = { resolver: 'memory' } as const;
const bundled = (has: boolean) => ({ ...memory, bundle: new Map([['app', has]]) });

test.each<[string, Server, boolean, boolean]>([
  ['a member of the cluster', server('other'), true, true],
  ['a leaf with a full resolver', leaf('other'), true, true],
  ['a leaf with static accounts', leaf('other', foreign), false, false],
  ['a leaf of another operator', leaf('other', { operators: new Map([['theirs', 'jwt']]) }), false, false],
  ['a leaf whose bundle is not known yet', leaf('other', memory), true, true],
  ['a leaf whose bundle has the account', leaf('other', bundled(true)), true, true],
  ['a leaf whose bundle lacks it', leaf('other', bundled(false)), true, false],
])('whether it is listed, and counts for an account: %s', (_, other, listed, counts) => {
  const fleet = fleetOf([hub(), other]);
  expect([fleet.report().length === 2, fleet.holders('app').includes(other)]).toEqual([listed, counts]);
});

test.each<[string, Server[], boolean[]]>([
  ['seen from the hub', [hub(memory), leaf('a', memory)], [false, true]],
  ['seen from the leaf', [leaf('a', memory), hub(memory)], [true, false]],
  ["under somebody else's hub", [leaf('a', memory), hub(foreign)], [false, false]],
])('which memory resolvers have a bundle: %s', (_, servers, bundles) => {
  expect(fleetOf(servers).everyServer.map(({ bundle }) => bundle !== undefined)).toEqual(bundles);
});

test('a server is reported with the JWT of our operator, whichever it lists first', () => {
  const operators = new Map(Object.entries({ theirs: 'jwt-0', ours: 'jwt-2' }));
  const report = fleetOf([hub(), leaf('other', { operators, domain: 'site' })]).report();
  expect(report).toMatchObject([{ operatorJwtId: 'jwt-1' }, { operatorJwtId: 'jwt-2', domain: 'site' }]);
});

const old = { version: '2.11.17' };
test.each<[string, Server[], Filter[]]>([
  ['no leaf is possible', [server('a'), server('b')], [{}]],
  ['a leaf could link', [hub({ leafLinks: 0 }), server('b')], [{ cluster: 'east' }]],
  [
    'a gateway',
    [hub({ gateways: ['west'] }), server('b', { cluster: 'west' }), leaf('c')],
    [{ cluster: 'east' }, { cluster: 'west' }],
  ],
  ["a leaf's cluster contains our name", [hub(), leaf('east-edge')], [{ cluster: 'east' }]],
  ['the same on an older leaf', [hub(), leaf('east-edge', old)], [{ server_name: 'hub', cluster: 'east' }]],
  ['nothing tells them apart', [hub({ cluster: undefined }), leaf('hub-edge', old)], []],
  ['only the domain does', [hub({ cluster: undefined, domain: 'hub' }), leaf('hub-edge', old)], [{ domain: 'hub' }]],
])('who is asked for the JWT in effect: %s', (_, servers, filters) => {
  expect(fleetOf(servers).inspections).toMatchObject(filters);
});

const small = { maxPayload: 8192 };
test.each<[string, Server[], number | undefined, [directories: number, all: number], number[]]>([
  ['a route has no limit', [server('a'), server('b', small)], undefined, [Mi, Mi], [Mi, 8192]],
  ['our own user has one', [server('a'), server('b')], 4096, [4096, 4096], [4096, 4096]],
  ['a small static leaf', [hub(), leaf('b', { ...foreign, ...small })], undefined, [Mi, 8192], [Mi]],
  ['the same, on a memory hub', [hub(memory), leaf('b', { ...foreign, ...small })], undefined, [8192, 8192], [8192]],
  ['a small leaf with a bundle', [hub(), leaf('b', { ...memory, ...small })], undefined, [Mi, 8192], [Mi, 8192]],
  ['a small leaf with a directory', [hub(), leaf('b', small)], undefined, [8192, 8192], [8192, 8192]],
  [
    "a directory behind a user's limit",
    [hub({ leafUserPayload: 4096 }), leaf('b')],
    undefined,
    [4096, 4096],
    [4096, 4096],
  ],
  [
    "a bundle behind a user's limit",
    [hub({ leafUserPayload: 4096 }), leaf('b', memory)],
    undefined,
    [Mi, Mi],
    [Mi, Mi],
  ],
])('the longest JWT, and what is reported: %s', (_, servers, clientLimit, [directories, all], reported) => {
  const fleet = fleetOf(servers, clientLimit);
  expect(fleet.pushLimit).toEqual({ directories, all });
  expect(fleet.report().map(({ maxPayload }) => maxPayload)).toEqual(reported);
});

test.each<[string, Server[], boolean]>([
  ['one server', [server('a')], true],
  ['one whose peers are away', [server('a', { routeUrls: ['b'] })], false],
  ['one with a gateway', [server('a', { gateways: ['west'] })], false],
  ['one with a leaf', [hub(), leaf('b', foreign)], false],
])('whether an unknown account is refused at once: %s', (_, servers, lone) => {
  expect(fleetOf(servers).isLoneServer).toBe(lone);
});

test.each<[string, Partial<Server>, string | undefined]>([
  ["a leaf that extends the hub's domain", { domain: 'hub', ...old }, '$JS.API.ACCOUNT.PURGE.app'],
  ['a leaf with its own', { domain: 'site' }, '$JS.site.API.ACCOUNT.PURGE.app'],
  ['the same before 2.15', { domain: 'site', version: '2.14.10' }, undefined],
  ['a leaf with none', {}, undefined],
])('how a purge reaches %s', (_, fields, subject) => {
  const site = leaf('site', { jetStream: jetStream(), ...fields });
  expect(purgeSubject(fleetOf([hub({ jetStream: jetStream(), domain: 'hub' }), site]), site, 'app')).toBe(subject);
});
