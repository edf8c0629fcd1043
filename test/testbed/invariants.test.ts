import { createAccount, createUser, encodeUser } from 'nats-jwt';
import { expect, test } from 'vitest';
import { findSecrets, statusViolations } from './invariants.ts';

test('finds seeds and bearer JWTs, plain or in base64, and passes what is public', async () => {
  const [account, user] = [createAccount(), createUser()];
  const seed = Buffer.from(user.getSeed()).toString();
  const bearer = await encodeUser('a', user, account, { bearer_token: true });
  const ordinary = await encodeUser('a', user, account);

  for (const secret of [seed, bearer]) {
    expect(findSecrets(`{"msg":"${secret}"}`)).toHaveLength(1);
    expect(findSecrets(`{"data":"${Buffer.from(secret).toString('base64')}"}`)).toHaveLength(1);
  }
  expect(findSecrets(`${ordinary} ${user.getPublicKey()}`)).toEqual([]);
  expect(findSecrets(ordinary, [account.getPublicKey()])).toHaveLength(1);
});

const condition = (type: string, status: string, observedGeneration = 2) => ({ type, status, observedGeneration });

test.each([
  [-1, [], undefined],
  [2, [condition('Ready', 'True'), condition('Delivered', 'True', 1)], undefined],
  [2, [], 'no Ready'],
  [2, [condition('Ready', 'True', 1)], 'Ready of generation 1'],
  [3, [condition('Ready', 'True', 3)], 'does not exist yet'],
  [2, [condition('Ready', 'True'), condition('Stalled', 'True')], 'Stalled and Ready'],
  [2, [condition('Ready', 'True'), condition('Reconciling', 'False')], 'keeps Reconciling'],
  [2, [condition('Ready', 'False'), condition('Stalled', 'True'), condition('Reconciling', 'True')], 'at once'],
])('status rules, case %#', (observedGeneration, conditions, problem) => {
  const metadata = { name: 'a', generation: 2 };
  const object = { apiVersion: 'v1', kind: 'NatsUser', metadata, status: { observedGeneration, conditions } };
  expect(statusViolations(object)).toEqual(problem ? [expect.stringContaining(problem)] : []);
});
