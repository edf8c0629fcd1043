// What becomes of an entry in a user's status: it waits, is submitted to its account, or is done and forgotten.
import { describe, expect, test } from 'vitest';
import { NEIGHBOUR, SHARED, START, type Scene, TENANT, crowd, setUp } from '../../../test/plans/fixture.ts';
import { ACCOUNT, USER } from '../../api/kinds.ts';
import { formatTime } from '../../api/units.ts';
import { MOST_IN_GRACE, addRevocations, submitDueRevocations } from './pending.ts';
import { revocationOf } from './record.ts';

const entryOf = (t: Scene, fields = {}) => ({ ...revocationOf(t.record(TENANT), START, START), ...fields });
const later = { due: START + 60 };
const orphan = (t: Scene) => t.vanish(ACCOUNT, SHARED);
const lose = (t: Scene) => [t.vanish(ACCOUNT, SHARED), t.world.secrets.delete(SHARED)];
const deleteUser = (t: Scene) => t.editMetadata(USER, TENANT, { deletionTimestamp: formatTime(START) });
const hide = (t: Scene) => (t.world.visibility = (namespace) => (namespace === 'nats' ? 'refused' : 'visible'));
const deleteAccount = (t: Scene) => [t.cluster.delete(ACCOUNT, SHARED), t.pass(0)];
const revoke = (t: Scene) => [t.edit(USER, TENANT, { tags: ['new'], revokeAfter: '0s' }), t.pass()];
const onlyThroughScope = (t: Scene) =>
  t.edit(ACCOUNT, SHARED, {
    allowedUserNamespaces: [],
    scopes: [{ name: 'worker', allowedUserNamespaces: ['tenant'] }],
  });

test.each([
  ['is due', 'submitted', {}, []],
  ['is in its grace period', 'waits', later, [], { at: later.due, urgently: true }],
  ['is in its grace period, but the namespace is withdrawn', 'submitted', later, [onlyThroughScope]],
  [
    'is of a scope that the namespace keeps',
    'waits',
    { ...later, scope: 'worker' },
    [onlyThroughScope],
    { at: later.due, urgently: true },
  ],
  ['the account has recorded', 'done', {}, [revoke]],
  ['is for an orphaned account', 'submitted', {}, [orphan]],
  ['is in its grace period in an orphaned account', 'waits', later, [orphan], { at: later.due, urgently: true }],
  ['an orphaned account has recorded', 'done', {}, [revoke, orphan]],
  ['is for an account that is deleted for good', 'done', {}, [deleteAccount]],
  ['is for an account that a restore may yet bring', 'waits', {}, [lose]],
  ['would hold a deleted user for an account that is gone', 'done', {}, [lose, deleteUser]],
  [
    'is of a deleted user whose account may only be unreadable',
    'waits',
    {},
    [lose, deleteUser, hide],
    { at: START + 15 },
  ],
])('an entry that %s: %s', (_, outcome, fields, changes, wake) => {
  const t = setUp();
  const entry = entryOf(t, fields);
  for (const change of changes) change(t);
  const { account, due, scope, ...revocation } = entry;
  expect(submitDueRevocations({ pending: [entry] }, t.inputs())).toEqual({
    record: { pending: outcome === 'done' ? [] : [entry] },
    effects:
      outcome === 'submitted'
        ? [{ action: 'revoke', account, revocation: { ...revocation, namespace: 'tenant' } }]
        : [],
    wakes: wake ? [wake] : [],
  });
});

test("an entry for a key that another user proves to hold is dropped, so that nobody can end a neighbour's access", () => {
  const t = setUp();
  const pending = [entryOf(t, { publicKey: t.record(NEIGHBOUR).publicKey })];
  expect(submitDueRevocations({ pending }, t.inputs())).toMatchObject({ record: { pending: [] }, effects: [] });
});

describe('of more entries than get a grace period, the oldest', () => {
  const tooMany = (t: Scene) =>
    crowd.slice(0, MOST_IN_GRACE + 1).map((publicKey) => entryOf(t, { ...later, publicKey }));

  test('is submitted at once', () => {
    const t = setUp();
    const { effects } = submitDueRevocations({ pending: tooMany(t) }, t.inputs());
    expect(effects.map(({ revocation }) => revocation.publicKey)).toEqual([crowd[0]]);
  });

  test('is forgotten if there is no account to take it', () => {
    const t = setUp();
    const pending = tooMany(t);
    lose(t);
    expect(submitDueRevocations({ pending }, t.inputs()).record.pending).toEqual(pending.slice(1));
  });
});

test('added entries join the record, and only they are submitted', () => {
  const t = setUp();
  const [had, added] = crowd.slice(0, 2).map((publicKey) => entryOf(t, { publicKey }));
  expect(addRevocations({ pending: [had] }, [added], t.inputs())).toMatchObject({
    record: { pending: [had, added] },
    effects: [{ revocation: { publicKey: added.publicKey } }],
  });
});
