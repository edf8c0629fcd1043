import { expect, test } from 'vitest';
import { type Server, answersAsLameDuck } from '../servers/server.ts';
import { KnownStreams, joinListings } from './stream-watch.ts';
import { type Listing, toListing } from './streams.ts';
import { server } from '../../../test/fixtures/servers.ts';

const streams = (...names: string[]) => names.map((name) => ({ name, created: '', consumers: 0 }));
const envelope = { server: { id: '', name: '', ver: '' } };
const failure = (description: string) => ({ ...envelope, error: { description } });

test.each<[string, Partial<Server>, Parameters<typeof toListing>[1], Listing]>([
  ['silence', {}, undefined, 'unknown'],
  ['no streams', {}, { ...envelope, data: {} }, []],
  ['no streams, in lame-duck mode', { lameDuck: true }, { ...envelope, data: {} }, 'unknown'],
  [
    'a stream, in lame-duck mode',
    { lameDuck: true },
    { ...envelope, data: { stream_detail: [{ name: 'a' }] } },
    streams('a'),
  ],
  ['not loaded', {}, failure('account "A" not found'), 'unloaded'],
  ['off for the account', {}, failure('account "A" not jetstream enabled'), 'off'],
  ['off for the server', {}, failure('jetstream not enabled'), 'unknown'],
])('what a reply says: %s', (_, fields, reply, listing) => {
  expect(toListing(server('a', fields), reply)).toEqual(listing);
});

test.each([
  ['2.12.15', false],
  ['2.14.10', true],
  ['2.15.2', false],
  ['2.15.3', true],
])('whether NATS %s answers in lame-duck mode', (version, answers) => {
  expect(answersAsLameDuck(server('a', { version }))).toBe(answers);
});

interface Case {
  other: Listing;
  first?: Listing;
  fields?: Partial<Server>;
  hasJetStream?: boolean;
  missing?: string[];
}

function lists({ first = [], other, fields, hasJetStream = true, missing = [] }: Case) {
  const listings = new Map([
    [server('a'), first],
    [server('b', fields), other],
  ]);
  return joinListings(listings, hasJetStream, missing);
}

test.each<[string, Case, string[] | undefined]>([
  ['all say none', { other: [] }, []],
  ['replicas', { first: streams('b'), other: streams('b', 'a') }, ['a', 'b']],
  ['one is silent', { other: 'unknown' }, undefined],
  ['one is silent, and another has a stream', { first: streams('a'), other: 'unknown' }, ['a']],
  ['one is away', { other: [], missing: ['domain site'] }, undefined],
  ['one could not be asked', { other: 'unasked' }, undefined],
  ['JetStream is off against the JWT', { other: 'off' }, undefined],
  ['JetStream is off as the JWT says', { other: 'off', hasJetStream: false }, []],
  ['one cannot load the account', { other: 'unloaded' }, undefined],
  ['a bundle lacks the account', { other: 'unloaded', fields: { bundle: new Map() } }, []],
])('the report when %s', (_, given, names) => {
  expect(new KnownStreams().update(lists(given))).toEqual(names);
});

test('a server that falls silent keeps what it listed, until it says otherwise', () => {
  const known = new KnownStreams();
  const cases: Case[] = [{ first: streams('a'), other: streams('b') }, { other: 'unknown' }, { other: [] }];
  expect(cases.map((each) => known.update(lists(each)))).toEqual([['a', 'b'], ['b'], []]);
});
