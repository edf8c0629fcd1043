import { expect, test } from 'vitest';
import { USER } from '../api/kinds.ts';
import { ApiError } from '../kube/errors.ts';
import { StatusWriter } from './status-writer.ts';

const metadata = { namespace: 'team', name: 'ann', uid: '1', resourceVersion: '7' };
const user = { metadata, spec: {}, status: { observedGeneration: 1, jwt: '' } };

/** `refusals` has the code that each verb is answered with. */
function setUp(refusals = {}) {
  const sent = [];
  const send = (verb, body) => {
    sent.push([verb, body]);
    return refusals[verb] ? Promise.reject(new ApiError({ code: refusals[verb] })) : Promise.resolve(user);
  };
  const writer = new StatusWriter({
    update: (_, body) => send('update', body),
    mergePatch: (_kind, _namespace, _name, body) => send('patch', body),
  });
  return { writer, sent, verbs: () => sent.map(([verb]) => verb) };
}

const whole = { observedGeneration: 1, jwt: 'new' };

test.for([
  ['a whole status', user, whole, 'update', whole],
  ['a status with no JWT', user, { observedGeneration: 2 }, 'update', { observedGeneration: 2 }],
  ['one whose JWT the cache dropped', user, { observedGeneration: 2, jwt: '' }, 'patch', { observedGeneration: 2 }],
  ['that of an abridged object', { ...user, abridged: true }, whole, 'patch', { jwt: 'new' }],
])('sends %s with the version that was seen', async ([, object, status, verb, body]) => {
  const { writer, sent } = setUp();
  await writer.write(USER, object, status);
  expect(sent).toEqual([[verb, { metadata: expect.objectContaining({ resourceVersion: '7' }), status: body }]]);
});

test('sends nothing where nothing changes', async () => {
  const { writer, sent } = setUp();
  expect(await writer.write(USER, user, user.status)).toBeUndefined();
  expect(sent).toEqual([]);
});

test.for([
  ['a role without update', { update: 403 }, ['update', 'patch', 'patch']],
  ['a refusal of both', { update: 403, patch: 403 }, ['update', 'patch', 'update', 'patch']],
  ['a conflict', { update: 409 }, ['update', 'update']],
])('two writes after %s', async ([, refusals, expected]) => {
  const { writer, verbs } = setUp(refusals);
  for (let count = 0; count < 2; count++) await writer.write(USER, user, whole).catch(() => {});
  expect(verbs()).toEqual(expected);
});
