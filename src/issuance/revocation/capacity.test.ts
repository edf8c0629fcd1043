// How many revocations fit. The estimates are held against real JWTs, so that no constant is repeated here.
import { describe, expect, test } from 'vitest';
import { START, base64, crowd, ledgerOf } from '../../../test/plans/fixture.ts';
import { KeyPair } from '../../jwt/keys.ts';
import { encode } from '../../jwt/token.ts';
import { capacityOf, fits, fitsInMessage, withinJwtLimit } from './capacity.ts';

const signer = KeyPair.generate('operator');
const { publicKey: sub } = KeyPair.generate('account');
const text = (bytes) => 'x'.repeat(bytes);
const listOf = (count) => Object.fromEntries(crowd.slice(0, count).map((key, index) => [key, START + index]));
const jwtLength = (nats) => encode({ sub, iat: START, nats }, signer).length;

function situation({
  maxPayload = undefined,
  claims = 0,
  spec = 0,
  state = 0,
  keys = 0,
  data = {},
  fault = undefined,
}) {
  const observed = {
    account: { spec: { description: text(spec) } },
    operator: { object: { status: { accountServer: { servers: [{ maxPayload: 2 ** 26 }, { maxPayload }] } } } },
    keyring: { secret: { data } },
    fault,
  };
  const body = { type: 'account', description: text(claims) };
  return [observed, { body, state: { keys: Array(keys).fill(0), salt: text(state) } }];
}
const capacity = (given) => capacityOf(...situation(given)).capacity;

test.each([
  [4096, 0],
  [16_384, 0],
  [16_384, 6000],
])('with max_payload %i and %i bytes of claims, a full list can be sent, and wastes little', (maxPayload, claims) => {
  const revocations = listOf(capacity({ maxPayload, claims }));
  const share = jwtLength({ type: 'account', description: text(claims), revocations }) / maxPayload;
  expect(share).toSatisfy((used) => used > 0.8 && used < 0.95);
});

test.each([
  ['nothing else takes room', {}, 6950, 7050],
  ['the claims take 300 kB', { claims: 300_000 }, 4150, 4250],
  ['the state takes 300 kB', { state: 300_000 }, 4850, 4950],
  ['there are 1000 seeds', { keys: 1000 }, 6100, 6200],
  ['somebody has added 300 kB to the Secret', { data: { extra: base64(text(300_000)) } }, 4900, 5000],
  ['the last JWT is long', { data: { 'key.jwt': base64(text(300_000)) } }, 6950, 7050],
  ['a Secret that is not written is padded', { data: { extra: base64(text(300_000)) }, fault: {} }, 6950, 7050],
  ['the spec takes 400 kB of the object', { spec: 400_000 }, 3450, 3550],
  [
    'the claims alone are too long to send, which no short list would cure',
    { maxPayload: 1024, claims: 1000 },
    6950,
    7050,
  ],
  ['the claims alone fill the Secret', { claims: 800_000 }, 1, 1],
])('the capacity when %s', (_, given, least, most) => {
  expect(capacity(given)).toSatisfy((entries) => entries >= least && entries <= most);
});

test('the used share is that of the tightest place', () => {
  const room = capacityOf(...situation({ maxPayload: 16_384 }));
  expect(room.usedShare(80)).toBeCloseTo(jwtLength({ type: 'account', revocations: listOf(80) }) / 16_384, 1);
});

test.each([
  ['that leave room for the stored list', true, 700_000, 500],
  ['that would crowd out the stored list', false, 700_000, 1000],
  ['that are too long by themselves', false, 800_000, 0],
])('claims %s fit: %s', (_, expected, claims, entries) => {
  expect(fits(...situation({ claims, data: { 'revocations.json.gz': ledgerOf(entries, 'S') } }))).toBe(expected);
});

test.each([
  ['leave room for a few revocations', true, 2200],
  ['could be sent, but with hardly any', false, 2400],
])('claims that %s fit in a message: %s', (_, expected, claims) => {
  expect(fitsInMessage(...situation({ maxPayload: 4096, claims }))).toBe(expected);
});

describe('a JWT with no ledger beside it', () => {
  test.each([
    ['its list fits', 30, 4096],
    ['no server has named a limit', 100, undefined],
    ['it has one entry, which a * would not shorten', 1, 100],
  ])('stays as it is if %s', (_, count, maxPayload) => {
    const body = { type: 'account', revocations: listOf(count) };
    expect(withinJwtLimit(body, maxPayload)).toBe(body);
  });

  test('counts its other claims against the room', () => {
    const body = withinJwtLimit({ type: 'account', description: text(2000), revocations: listOf(30) }, 4096);
    expect(jwtLength(body)).toBeLessThan(4096);
  });

  test('trades its oldest entries for a *, and still refuses all that it refused', () => {
    const body = withinJwtLimit({ type: 'account', description: 'kept', revocations: listOf(100) }, 4096);
    const { '*': upTo, ...single } = body.revocations;
    expect(Object.entries(single)).toEqual(Object.entries(listOf(100)).filter(([, time]) => time > upTo));
    expect(Object.keys(single).length).toBeGreaterThan(10);
    expect([body.description, jwtLength(body) < 4096]).toEqual(['kept', true]);
  });
});
