// Who gets no new user keys as a list of 100 entries fills.
import { expect, test } from 'vitest';
import { SHARED, said } from '../../../test/plans/fixture.ts';
import { formatTime } from '../../api/units.ts';
import { issuingPause, pausedNamespaces } from './paused-namespaces.ts';

const NOW = 10_000;
const HOUR = 3600;
const forced = (namespace, until = NOW + HOUR) => ({ namespace, until: formatTime(until), forcedRotation: true });
const ALL = { namespace: '*' };
const many = (count) => Array.from({ length: count }, (_, index) => `n${String(index).padStart(2, '0')}`);

test.each([
  ['nobody, below half', { a: 49 }, {}, []],
  [
    'who filled half of it within an hour, for the rest of that hour',
    { a: 50 },
    {},
    [{ namespace: 'a', until: formatTime(NOW - 60 + HOUR) }],
  ],
  ['nobody, if that took an hour', { a: 80 }, { age: HOUR }, []],
  ['who forced a rotation, for a whole hour', { a: 70 }, {}, [forced('a')]],
  ['who overflowed it, however slowly', { a: 101 }, { age: 1e6, makesRoom: false }, [forced('a')]],
  [
    'who is over its share, for as long as no room is made',
    { a: 70, b: 5 },
    { makesRoom: false },
    [{ namespace: 'a' }],
  ],
  ['nobody who has just its share', { a: 25, b: 25 }, { makesRoom: false }, []],
  [
    'nobody with a tenth, however many share it',
    { a: 10, b: 11, '': 30 },
    { users: many(20), makesRoom: false },
    [{ namespace: 'b' }],
  ],
  ['nobody who has the account to itself', { a: 80 }, { users: ['a'] }, []],
  ['who shares it with a namespace that has only entries left', { a: 70, b: 1 }, { users: [] }, [forced('a')]],
  ['nobody for entries of unknown origin', { '': 84 }, {}, []],
  ['everybody at 85%', { '': 85 }, {}, [ALL]],
  ['everybody at 100%', { a: 100 }, { age: HOUR }, [ALL]],
  [
    'who forced a rotation, also once the list is empty',
    {},
    { before: [forced('a', NOW + 1)] },
    [forced('a', NOW + 1)],
  ],
  ['nobody once that hour is over', {}, { before: [forced('a', NOW)] }, []],
  ['nobody else once the list is empty', {}, { before: [{ namespace: 'a', until: formatTime(NOW + 1) }, ALL] }, []],
  [
    'each namespace once, and in order',
    { a: 35, b: 35 },
    { before: [forced('b', NOW + 1)] },
    [forced('a'), forced('b', NOW + 1)],
  ],
  [
    'the latest 32 at most',
    {},
    { before: many(33).map((name) => forced(name)) },
    many(33)
      .slice(1)
      .map((name) => forced(name)),
  ],
])('paused is %s', (_, entries, { users = ['a', 'b'], age = 60, makesRoom = true, before = [] }, expected) => {
  const world = {
    usersBy: (index) => (index === 'account' ? users.map((namespace) => ({ metadata: { namespace } })) : []),
  };
  const all = Object.entries(entries).flatMap(([namespace, count]) => Array(count).fill({ namespace }));
  const use = { ledger: new Map(all.entries()), capacity: 100, fillingSince: NOW - age, makesRoom };
  expect(pausedNamespaces(world, before, 'A', use, NOW)).toEqual(expected);
});

test.each([
  ['its own pause', [forced('a')], /^IssuingPaused: .*its share.*nats\/shared.*until 1970-.*still revoked/],
  ["everybody's", [ALL], /^IssuingPaused: .*nats\/shared is nearly full.*NearSizeLimit/],
  ["nothing of another's", [forced('b')], /^$/],
])('a namespace is told of %s', (_, pausedNamespaces, expected) => {
  const pause = issuingPause({ metadata: SHARED, status: { pausedNamespaces } }, 'a');
  expect(pause ? said(pause) : '').toMatch(expected);
});
