// can-i's decision, held against a real server.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { loginRefusals } from '../../src/jwt/admission.ts';
import type { AccountBody, Permissions } from '../../src/jwt/claims.ts';
import { formatCreds } from '../../src/jwt/creds.ts';
import { decidePublish, decideSubscribe, effectiveRights, mappedSubjects } from '../../src/jwt/decide.ts';
import { KeyPair } from '../../src/jwt/keys.ts';
import { decode, encode } from '../../src/jwt/token.ts';
import { NatsCluster } from '../testbed/index.ts';

const subjectOf = (tokens: string[], endings: string[]) =>
  fc
    .tuple(fc.array(fc.constantFrom(...tokens), { maxLength: 2 }), fc.constantFrom(...tokens, ...endings))
    .map(([start, end]) => [...start, end].join('.'));
const pattern = (extra: string[]) => subjectOf(['a', 'b', '*', ...extra], ['>', '>']);
const queued = (subject: fc.Arbitrary<string>) =>
  fc.tuple(subject, fc.constantFrom('', '', '', ' q', ' r.1', ' r.*', ' >')).map((parts) => parts.join(''));
const lists = (entry: fc.Arbitrary<string>) =>
  fc.record(
    { allow: fc.array(entry, { minLength: 1, maxLength: 4 }), deny: fc.array(entry, { minLength: 1, maxLength: 2 }) },
    { requiredKeys: [] },
  );
const permissions = (extra: string[] = []): fc.Arbitrary<Permissions> =>
  fc.record({
    pub: fc.option(lists(pattern(extra)), { nil: undefined, freq: 3 }),
    sub: fc.option(lists(queued(pattern(extra))), { nil: undefined, freq: 3 }),
    resp: fc.constantFrom(undefined, undefined, undefined, { max: 1 }),
  });

const setup = fc.record({
  own: fc.oneof(permissions(), permissions(), fc.constant({})),
  template: fc.option(permissions(['{{name()}}', '{{tag(team)}}', '{{account-name()}}']), { nil: undefined, freq: 2 }),
  defaults: fc.option(permissions(), { nil: undefined, freq: 2 }),
  tags: fc.subarray(['team:a', 'team:c']),
  mappings: fc.constantFrom<AccountBody['mappings']>(
    undefined,
    { 'a.*': [{ subject: 'b.{{wildcard(1)}}' }] },
    { 'b.*.>': [{ subject: '$1.>' }], c: [{ subject: 'a' }] },
  ),
  revoked: fc.integer({ min: 0, max: 19 }).map((n) => n === 7),
  publishes: fc.array(
    fc.oneof({ arbitrary: subjectOf(['a', 'b', 'c'], []), weight: 15 }, fc.constantFrom('$NRG.x', '_GR_.x')),
    { minLength: 10, maxLength: 10 },
  ),
  subscribes: fc.array(
    fc.tuple(subjectOf(['a', 'b', 'c', '*'], ['>']), fc.constantFrom(undefined, undefined, 'q', 'r.1', 'r.2', '_sys_')),
    {
      minLength: 14,
      maxLength: 14,
    },
  ),
});

test('logins, publishes and subscriptions are decided as nats-server decides them', async () => {
  const operator = KeyPair.generate('operator');
  const iat = Math.floor(Date.now() / 1000);
  const unlimited = { subs: -1, data: -1, payload: -1 };
  const cases = fc.sample(setup, { seed: 7, numRuns: 250 }).map((each) => {
    const [account, scope, user] = [KeyPair.generate('account'), KeyPair.generate('account'), KeyPair.generate('user')];
    const nats: AccountBody = {
      type: 'account',
      limits: { ...unlimited, conn: -1 },
      default_permissions: each.defaults,
      mappings: each.mappings,
      revocations: each.revoked ? { [user.publicKey]: iat } : undefined,
      signing_keys: [{ kind: 'user_scope', key: scope.publicKey, template: each.template }],
    };
    const body = each.template ? { issuer_account: account.publicKey } : { ...each.own, ...unlimited };
    const userJwt = encode(
      { sub: user.publicKey, name: 'b', iat, nats: { type: 'user', tags: each.tags, ...body } },
      each.template ? scope : account,
    );
    const accountJwt = encode({ sub: account.publicKey, name: 'c', iat, nats }, operator);
    return {
      ...each,
      accountJwt,
      account: decode(accountJwt, 'account'),
      user: decode(userJwt, 'user'),
      creds: formatCreds(userJwt, user.seed),
    };
  });
  const authConf = [
    `operator: ${encode({ sub: operator.publicKey, iat, nats: { type: 'operator' } }, operator)}`,
    'resolver: MEMORY',
    `resolver_preload: {\n${cases.map(({ account, accountJwt }) => `${account.sub}: ${accountJwt}`).join('\n')}\n}`,
  ];
  const nats = await NatsCluster.start(authConf.join('\n'), { jetstream: false });

  const seen = { refusedLogins: 0, yes: 0, no: 0 };
  for (const { user, account, creds, publishes, subscribes } of cases) {
    const about = JSON.stringify({ user: user.nats, account: account.nats });
    const refusals = loginRefusals({ user, account }, iat);
    if (refusals.length > 0) {
      expect(await nats.admits(creds), about).toBe(false);
      seen.refusedLogins++;
      continue;
    }
    const connection = await nats.connect(creds);
    let violations = 0;
    void (async () => {
      for await (const { permissionContext } of connection.status()) if (permissionContext) violations++;
    })();
    // A violation names the mapped subject, so they are counted instead of matched by subject.
    const compare = async (question: string, ours: boolean, act: () => unknown) => {
      const before = violations;
      act();
      await connection.flush();
      await new Promise(setImmediate);
      expect(ours, `${question} for ${about}`).toBe(violations === before);
      seen[ours ? 'yes' : 'no']++;
    };
    const rights = effectiveRights(user, account);
    for (const subject of publishes) {
      const [target] = mappedSubjects(account, subject)!;
      await compare(`pub ${subject}`, decidePublish(rights, target!).allowed, () => connection.publish(subject));
    }
    for (const [subject, queue] of subscribes) {
      const { allowed } = decideSubscribe(rights, subject, queue);
      await compare(`sub ${subject} ${queue}`, allowed, () =>
        connection.subscribe(subject, { queue, callback: () => {} }),
      );
    }
    await connection.close();
  }
  expect(seen.refusedLogins).toBeGreaterThan(10);
  expect(Math.min(seen.yes, seen.no)).toBeGreaterThan(1000);
});
