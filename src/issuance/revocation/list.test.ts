// What enters an account's revocation list, and what leaves it.
import { describe, expect, test } from 'vitest';
import { crowd } from '../../../test/plans/fixture.ts';
import { Verdict } from '../verdict.ts';
import { packLedger } from './ledger.ts';
import {
  addWildcard,
  asPending,
  incomingRevocations,
  ledgerTimes,
  prune,
  pruneTime,
  sameLedger,
  storedLedger,
  wildcardInSpec,
} from './list.ts';

const [U, V] = crowd;
const entry = (publicKey, upTo, fields = {}) => ({ publicKey, upTo, issuers: ['S1'], ...fields });
const ledgerWith = (...entries) => new Map(entries.map((each) => [each.publicKey, each]));

test.each([
  ['keeps an entry whose JWTs would work', [entry(U, 100)], { [U]: 100 }],
  ['drops one whose JWTs have expired', [entry(U, 100, { validUntil: 200 }), entry(V, 100)], { [V]: 100 }],
  ['drops one whose signer is gone', [entry(U, 100, { issuers: ['S0'] })], {}],
  ['drops what a * covers, and keeps the *', [entry('*', 100), entry(U, 100), entry(V, 101)], { '*': 100, [V]: 101 }],
])('pruning %s', (_, entries, left) => {
  const ledger = ledgerWith(...entries);
  prune(ledger, ['S1'], 1000);
  expect(ledgerTimes(ledger)).toEqual(left);
});

test('a * replaces the entries up to its time, and is tied to the identity so that no rotation drops it', () => {
  const ledger = ledgerWith(entry(U, 100), entry(V, 101));
  addWildcard(ledger, 'A', 100);
  expect(ledger).toEqual(ledgerWith(entry(V, 101), entry('*', 100, { issuers: ['A'] })));
});

test.each([
  ['never, if no entry expires', 1, undefined, 100, Infinity],
  ['when the first has expired by every clock', 2, 500, 100, 510],
  ['a second per entry after the last JWT', 50, 500, 500, 550],
  ['an hour after it at most', 4000, 500, 500, 4100],
])('a JWT is signed just for pruning %s', (_, count, validUntil, lastIat, time) => {
  const entries = crowd
    .slice(0, count)
    .map((key, index) => entry(key, 1, { validUntil: validUntil && validUntil + index }));
  expect(pruneTime(ledgerWith(...entries), lastIat)).toBe(time);
});

test.each([
  ['that has come', 1000, [], 1000],
  ['that is ahead', 1001, [], undefined],
  ["that is later than the ledger's", 500, [entry('*', 499)], 500],
  ['that the ledger has', 500, [entry('*', 500)], undefined],
])('whether the ledger can take over a * in the spec %s', (_, time, entries, expected) => {
  const observed = { account: { spec: { revocations: { '*': time } } } };
  expect(wildcardInSpec(ledgerWith(...entries), observed, 1000)).toBe(expected);
});

test('status holds at most 1500 entries, and no empty list', () => {
  expect([asPending([]), asPending(crowd.slice(0, 1501)).length]).toEqual([undefined, 1500]);
});

describe('the ledger that a plan starts from', () => {
  const fault = new Verdict('SecretUnusable', 'immutable');
  const claimsWith = (revocations) => revocations && { sub: 'A', nats: { revocations } };
  const stored = entry(U, 100);
  const recovered = (key, upTo) => entry(key, upTo, { issuers: ['A'] });

  test.each([
    ['is the stored one', {}, [stored]],
    ['leaves out what only the JWT beside it has, which came from a spec', { last: { [V]: 50 } }, [stored]],
    [
      'gains what a JWT that is newer than the Secret has',
      { last: { [V]: 50 }, newer: true },
      [stored, recovered(V, 50)],
    ],
    ['gains its *', { last: { '*': 50 }, newer: true }, [stored, recovered('*', 50)]],
    ['gains a later time', { last: { [U]: 101 }, newer: true }, [entry(U, 101, { issuers: ['S1', 'A'] })]],
    ['keeps the signers of what it knows', { last: { [U]: 100 }, newer: true }, [stored]],
    ['leaves to the spec what that has', { last: { [V]: 50 }, newer: true, spec: { [V]: 50 } }, [stored]],
    ['takes nothing that is not a user key', { last: { nonsense: 50 }, newer: true }, [stored]],
    ['is rebuilt from the JWT if it is damaged', { last: { [V]: 50 }, damaged: true }, [recovered(V, 50)]],
    ['is rebuilt from the JWT if the Secret is at fault', { last: { [V]: 50 }, fault }, [recovered(V, 50)]],
    [
      "takes nothing from the Go operator's JWT, whose list is its spec's",
      { last: { [V]: 50 }, damaged: true, go: true },
      [],
    ],
    ['is rebuilt from the JWT if the state is lost too', { last: { [V]: 50 }, fault, go: true }, [recovered(V, 50)]],
    ['gains what a tombstone has', { tombstone: { [V]: 50 } }, [stored, recovered(V, 50)]],
    ['gains what the servers have', { onServers: { [V]: 50 } }, [stored, recovered(V, 50)]],
    [
      'gains what waited in status and is published',
      { last: { [V]: 50 }, pending: [entry(V, 50)] },
      [stored, entry(V, 50)],
    ],
    ['leaves in status what is not published yet', { last: { [V]: 49 }, pending: [entry(V, 50)] }, [stored]],
    ['leaves it there too if there is no JWT', { pending: [entry(V, 50)] }, [stored]],
    [
      'does not count status as stored while the Secret is at fault',
      { last: { [V]: 50 }, pending: [entry(V, 50)], fault },
      [recovered(V, 50)],
    ],
  ])('%s', (_, given, expected) => {
    const data = given.damaged ? {} : { 'revocations.json.gz': packLedger(ledgerWith(stored)) };
    const observed = {
      account: { spec: { revocations: given.spec }, status: { pendingRevocations: given.pending } },
      keyring: { secret: { data }, jwt: 'stored', state: given.go ? undefined : {} },
      last: given.last && { jwt: given.newer ? 'newer' : 'stored', claims: claimsWith(given.last) },
      fault: given.fault,
      onServers: claimsWith(given.onServers),
    };
    expect(storedLedger(observed, claimsWith(given.tombstone))).toEqual(ledgerWith(...expected));
  });
});

test('what comes in is what waits in status and what users have submitted, joined by key', () => {
  const world = { submittedRevocations: () => [entry(U, 200), entry(V, 50)] };
  const observed = { account: { status: { pendingRevocations: [entry(U, 100, { issuers: ['S0'] })] } } };
  expect(incomingRevocations(world, observed, 'A')).toEqual([entry(U, 200, { issuers: ['S0', 'S1'] }), entry(V, 50)]);
});

test('a ledger is written again if any one entry has changed', () => {
  const [first, second] = [entry(U, 1), entry(V, 1)];
  const others = [ledgerWith(first, second), ledgerWith(first, entry(V, 2)), ledgerWith(first), undefined];
  expect(others.map((other) => sameLedger(other, ledgerWith(first, second)))).toEqual([true, false, false, false]);
  expect(sameLedger(ledgerWith(first, second), ledgerWith(first))).toBe(false);
});
