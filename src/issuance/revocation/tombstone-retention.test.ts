// A tombstone goes only once every server is known to refuse its account.
import { expect, test } from 'vitest';
import { OWN, ROOT, SHARED, START, type Scene, effectsOf, nothing, setUp } from '../../../test/plans/fixture.ts';
import { OPERATOR } from '../../api/kinds.ts';
import { tombstoneName } from '../../api/tombstone.ts';
import { KeyPair } from '../../jwt/keys.ts';
import { PlanBuilder } from '../plan.ts';
import { attempt } from '../verdict.ts';
import { observeAccount } from '../views/observed-account.ts';
import { operatorSigner } from '../views/operator-view.ts';
import { pruneTombstones, requireRoomForTombstone } from './tombstone-retention.ts';
import { signTombstone, writeTombstone } from './tombstone.ts';

const WEEK = 7 * 86_400;
const accounts = Array.from({ length: 48 }, () => KeyPair.generate('account').publicKey);

/** One for each second from START on. */
function bury(t: Scene, count: number, namespace: string) {
  const signer = operatorSigner(t.world, ROOT);
  for (const [index, sub] of accounts.slice(0, count).entries()) {
    const request = { last: { sub, iat: 1, nats: {} }, object: `${namespace}/a`, now: START + index };
    t.world.configMaps.set(
      writeTombstone(t.world, ROOT, signTombstone({ operator: ROOT, signer, ...request })).configMap,
    );
  }
}
const finished = (finishedDeletions) => (t: Scene) =>
  t.report(OPERATOR, ROOT, { accountServer: { finishedDeletions } });

test.each([
  ['none that is not reported as finished', finished(undefined), 2 * WEEK, []],
  ['those that are, but for the latest eight', finished(accounts.slice(1)), 0, [1]],
  ['none within a week, where nobody reports', nothing, WEEK - 1, [], START + WEEK],
  ['each after its week', nothing, WEEK, [0], START + WEEK + 1],
  ['none offline', (t) => (t.world.offline = true), 2 * WEEK, []],
])('of ten tombstones, there go %s', (_, change, age, gone, wakeAt) => {
  const t = setUp();
  bury(t, 10, 'tenant');
  change(t);
  const builder = new PlanBuilder(t.world.operator(ROOT), START + age);
  pruneTombstones(t.world, builder, t.world.operator(ROOT));
  expect(effectsOf(builder, 'deleteConfigMap').map(({ metadata }) => metadata.name)).toEqual(
    gone.map((index) => tombstoneName(accounts[index])),
  );
  expect(builder.wakeAt).toBe(wakeAt);
});

test.each([
  ['a tenant with 48 of them', 'IssuingPaused', OWN, 48, 'tenant'],
  ['a tenant with 47', undefined, OWN, 47, 'tenant'],
  ["a tenant beside another's 48", undefined, OWN, 48, 'neighbour'],
  ["the operator's own namespace", undefined, SHARED, 48, 'nats'],
])('a new account of %s meets: %s', (_, reason, name, count, namespace) => {
  const t = setUp();
  bury(t, count, namespace);
  expect(attempt(() => requireRoomForTombstone(t.world, observeAccount(t.world, t.world.account(name))))?.reason).toBe(
    reason,
  );
});
