// The shortest steps that show each fault which the product once had.
import { test } from 'vitest';
import { CLOCK_SKEW } from '../../../src/issuance/revocation/ledger.ts';
import { type Change, TEAMS, VAULTS, accountWithProbe } from './model.ts';
import { runSteps } from './run.ts';
import type { Step } from './schedule.ts';

const SETTLE: Step = { do: 'settle' };
const RESUME: Step = { do: 'resume' };
const DOWN: Step = { do: 'down' };
const DELIVERY: Step = { do: 'pause', ms: 2000 };
const TENANT = 'team-a-own';
const VAULT = VAULTS[1]!;
const strip = (name: string): Change => ({ do: 'delete', kind: 'NatsAccount', name, stripped: true });
const user = (name: string, set = {}): Change => ({ do: 'user', name, set });
const red = (set: object): Change => ({ do: 'account', name: 'red', set });
const lose = (name: string): Change => ({ do: 'loseSecret', name });
const remove = (name: string, foreground = false): Change => ({ do: 'delete', kind: 'NatsUser', name, foreground });
const rule = (subject: string): Change => ({ do: 'rule', name: 'readers', subject });

/** Strikes when the change has reached a user's Secret, and has not reached its status. */
const atSecret = (
  fault: 'kill' | 'delay' | 'dropReply',
  during: Change,
  name = (during as { name: string }).name,
): Step => ({
  ...{ do: fault, when: 'after', nth: 1, during },
  of: `^(POST|PUT) \\S*/secrets.*"name":"${name}"`,
});

const cases: Record<string, Step[]> = {
  'a first Secret is lost and its user changes before status is written': [
    ...[atSecret('delay', user('ann')), lose('ann'), user('ann', { account: 'green' }), RESUME],
    ...[
      atSecret('delay', user('cat', { rule: 'readers' })),
      lose('cat'),
      rule('r2'),
      user('cat', { rotate: 1 }),
      RESUME,
    ],
    ...[
      atSecret('delay', user('bob')),
      lose('bob'),
      user('bob', { subject: 'u2' }),
      red({ teams: ['team-a'] }),
      RESUME,
    ],
  ],
  'the operator dies after a first Secret, which is lost, and the user is edited or deleted': [
    ...[atSecret('kill', user('ann')), lose('ann'), user('ann', { subject: 'u2' }), RESUME, SETTLE],
    ...[atSecret('kill', user('bob')), lose('bob'), remove('bob'), RESUME, SETTLE],
    ...[atSecret('kill', user('cat')), lose('cat'), user('cat', { scoped: true }), RESUME],
  ],
  'a JWT by a new signing key is lost before status is written': [
    ...[user('ann'), user('bob', { account: 'green' }), SETTLE],
    ...[atSecret('kill', user('ann', { scoped: true })), lose('ann'), RESUME, SETTLE, red({ signingKey: 1 }), SETTLE],
    ...[atSecret('kill', { do: 'account', name: 'green', set: { signingKey: 1 } }, 'bob'), lose('bob'), remove('bob')],
  ],
  'an edited JWT or a new key is lost within the second of its issue': [
    ...[user('ann'), user('bob'), user('cat'), user('dan'), user('eve'), SETTLE],
    ...[atSecret('delay', user('dan', { subject: 'u2' })), lose('dan'), user('dan', { subject: 'u3' }), RESUME],
    ...[atSecret('dropReply', user('eve', { subject: 'u2' })), lose('eve')],
    ...[atSecret('delay', user('ann', { rotate: 1 })), lose('ann'), user('ann', { subject: 'u3' }), RESUME, SETTLE],
    ...[atSecret('kill', user('cat', { rotate: 1 })), lose('cat'), user('cat', { rotate: 2 }), RESUME, SETTLE],
    ...[atSecret('kill', user('bob', { account: 'green' })), lose('bob'), user('bob', { invalid: true })],
    { do: 'account', name: 'green', set: { teams: [] } },
  ],
  'a JWT for a key that stays is lost before status is written': [
    ...[user('ann', { ownKey: 1 }), user('bob', { ownKey: 1 }), user('eve'), SETTLE],
    ...[atSecret('kill', user('ann', { subject: 'u2' })), lose('ann'), user('ann', { subject: 'u1' })],
    ...[atSecret('kill', user('eve', { scoped: true })), lose('eve'), user('eve', { invalid: true }), RESUME],
    ...[red({ teams: ['team-a'] }), SETTLE, remove('eve')],
    ...[atSecret('kill', red({ teams: TEAMS }), 'bob'), lose('bob'), remove('bob'), RESUME, red({ signingKey: 1 })],
  ],
  'a JWT with no end is lost before status is written, and the one before it expires': [
    ...[user('ann', { ttl: 10 }), user('bob', { ttl: 10, ownKey: 1 }), SETTLE],
    ...[atSecret('kill', user('ann', { ttl: null })), lose('ann'), user('ann', { invalid: true })],
    ...[atSecret('kill', user('bob', { ttl: null })), lose('bob'), user('bob', { ttl: 10, subject: 'u2' })],
    // Until a revocation that went by the recorded JWT's end would be dropped.
    ...[RESUME, SETTLE, remove('ann'), remove('bob'), { do: 'pause', ms: (10 + CLOCK_SKEW + 2) * 1000 } as const],
  ],
  'a restore takes back an edit of an account that ended no access': [
    ...[{ do: 'copy' } as const, red({ exportsTo: 'anybody' }), SETTLE, { do: 'restore' } as const],
  ],
  "a tenant's account is edited faster than the clock, and stripped and deleted while no operator runs": [
    ...[...accountWithProbe(TENANT), SETTLE],
    ...Array.from({ length: 12 }, (_, index): Step[] => [
      { do: 'account', name: TENANT, set: { scope: `s${1 + (index % 2)}` } },
      { do: 'pause', ms: 100 },
    ]).flat(),
    ...[DOWN, strip(TENANT)],
  ],
  "a tenant's account with a stream in memory is stripped and deleted unseen, loses a user, and comes back": [
    ...[user('ann', { account: VAULT }), ...accountWithProbe(VAULT), SETTLE],
    { do: 'stream', account: VAULT, storage: 'memory' },
    ...[DOWN, strip(VAULT), RESUME, DELIVERY, remove('ann'), DELIVERY],
    { do: 'account', name: VAULT },
  ],
  "a new account's first status is written while its Secret is refused": [
    ...[atSecret('kill', { do: 'account', name: 'blue' }), ...accountWithProbe('blue', { scope: 's2' })],
    { do: 'answer', status: 500, times: 1000, of: '^PUT \\S*/secrets/blue(\\?|$)' },
    ...[RESUME, { do: 'admitted', users: ['blue-probe'], unhealed: true } as const],
  ],
  "a ceiling ends an invalid user's JWT, its signing key leaves, and the ceiling goes": [
    ...[user('ann'), SETTLE, user('ann', { invalid: true }), red({ ceiling: { subjects: ['u2'], maxTtl: null } })],
    ...[red({ signingKey: 1 }), SETTLE, red({ ceiling: null })],
  ],
};

const START = [rule('r1'), ...accountWithProbe('red'), ...accountWithProbe('green')];

test.for(Object.entries(cases))('%s', async ([title, steps]) => {
  await runSteps([...START, SETTLE, ...steps, SETTLE], { title });
});

test('a standby that has missed a rotation takes over while a user is deleted', async ({ task }) => {
  const steps: Step[] = [
    ...[{ do: 'replicas', count: 2 } as const, ...START, SETTLE],
    { do: 'delay', when: 'before', nth: 1, of: '/secrets/red', during: red({ signingKey: 1 }) },
    // The leader goes on by the replies to its own writes.
    ...[{ do: 'silenceWatches', of: 'natsaccounts' } as const, SETTLE, user('ann'), SETTLE],
    { do: 'freeze', when: 'before', nth: 1, of: '/secrets/red', lost: true, during: remove('ann') },
    SETTLE,
  ];
  await runSteps(steps, { title: task.name, dedicated: true, silenceSeconds: 40 });
});
