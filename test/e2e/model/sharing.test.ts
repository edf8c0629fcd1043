import { describe, expect, test } from 'vitest';
import { decode } from '../../../src/jwt/token.ts';
import { conditionsOf, eventually, sharedScenario, type KubeObject } from '../../testbed/index.ts';
import { accountClaims, ask, connectAs, connectTo, flows, listen, serve } from './support.ts';

describe('sharing by name', () => {
  const t = sharedScenario({ revokeAfter: '1s' }, (t) => t.bootstrap());

  const offers = (...names: string[]) => {
    const allowedAccounts = names.map((name) => ({ name }));
    return [
      { subject: 'news.>', type: 'stream', allowedAccounts },
      { subject: 'help', type: 'service', allowedAccounts },
    ];
  };
  const takes = (name: string) => [
    { accountRef: { name }, subject: 'news.>', type: 'stream' },
    { accountRef: { name }, subject: 'help', type: 'service' },
  ];
  const unresolved = (account: KubeObject, message: string | RegExp) =>
    t.condition(account, 'Ready', { status: 'False', reason: 'ImportUnresolved', message });

  /** An exporter of a private stream and service, and an importer of both. */
  async function pair(name: string) {
    const [importer, exporter] = await t.apply([
      t.account(`${name}-in`, { imports: takes(`${name}-out`) }),
      t.account(`${name}-out`, { exports: offers(`${name}-in`) }),
    ]);
    const [from, to] = await Promise.all([connectTo(t, `${name}-out`), connectTo(t, `${name}-in`)]);
    const crossing = async () => [await flows(from, 'news.a', to), await flows(to, 'help', from)];
    const until = (open: boolean) => eventually(async () => expect(await crossing()).toEqual([open, open]));
    await t.ready(importer);
    await until(true);
    return { importer, exporter, from, to, until };
  }

  test("the exporter's key rotation renews the tokens, and the flow goes on", async () => {
    const { importer, exporter, to } = await pair('rotate');
    // The key of a scope does not rotate, so this connection outlives the old key.
    await t.patch(exporter, { spec: { scopes: [{ name: 'steady' }] } });
    const from = await connectAs(t, t.user('steady', { accountRef: { name: 'rotate-out' }, scope: 'steady' }));
    const oldKey = (await t.ready(exporter)).status.signingKey;
    const signers = async () => (await accountClaims(t, importer)).nats.imports!.map(({ token }) => decode(token!).iss);
    expect(await signers()).toEqual([oldKey, oldKey]);

    const received = [await listen(to, 'news.a'), await listen(from, 'help')];
    let [sent, rotating] = [0, true];
    const probe = async () => {
      for (; rotating; sent++) {
        from.publish('news.a', String(sent));
        to.publish('help', String(sent));
        await Promise.all([from.flush(), to.flush()]);
      }
      await Promise.all([from.flush(), to.flush()]);
    };
    const rotate = async () => {
      await t.patch(exporter, { spec: { keys: { signing: [{ name: 'second' }] } } });
      await eventually(async () => expect((await accountClaims(t, exporter)).nats.signing_keys).not.toContain(oldKey));
      return (await t.ready(exporter)).status.signingKey;
    };
    const [newKey] = await Promise.all([rotate().finally(() => (rotating = false)), probe()]);
    expect(await signers()).toEqual([newKey, newKey]);
    expect(sent).toBeGreaterThan(0);
    expect(received.map((messages) => new Set(messages.map((message) => message.string())).size)).toEqual([sent, sent]);
    await serve(from, 'help', 'here');
    expect(await ask(to, 'help')).toBe('here');
  });

  test('a withdrawn grant ends the flow, also on a copied token, and can be given again', async () => {
    const { importer, exporter, until } = await pair('copy');
    const copied = (await accountClaims(t, importer)).nats.imports;
    await t.ready(await t.patch(importer, { spec: { imports: copied } }));
    await until(true);

    await t.ready(await t.patch(exporter, { spec: { exports: offers() } }));
    await until(false);
    await unresolved(importer, /spec\.imports\[0\]: the activation token is revoked.*spec\.imports\[1\]/);
    expect((await accountClaims(t, importer)).nats.imports).toEqual(copied);

    await t.patch(exporter, { spec: { exports: offers('copy-in') } });
    await t.ready(importer);
    await until(true);
  });

  test('a grant is withdrawn even while the rest of the spec is invalid', async () => {
    const { importer, exporter, until } = await pair('faulty');
    const copied = (await accountClaims(t, importer)).nats.imports;
    await t.ready(await t.patch(importer, { spec: { imports: copied } }));
    const mappings = { 'a.*': [{ subject: 'b.$2' }] };
    await t.patch(exporter, { spec: { mappings, exports: offers() } });
    await t.condition(exporter, 'Ready', { status: 'False', reason: 'InvalidSpec' });
    await until(false);
  });

  test('a restored Secret does not bring a withdrawn grant back', async () => {
    const exporter = await t.ready(await t.apply(t.account('restored-out', { exports: offers() })));
    const { data: beforeTheGrant } = await t.get(t.secretRef(exporter));
    const { importer, until } = await pair('restored');
    const copied = (await accountClaims(t, importer)).nats.imports;
    await t.ready(await t.patch(importer, { spec: { imports: copied } }));
    await t.ready(await t.patch(exporter, { spec: { exports: offers() } }));
    await until(false);

    await t.patch(t.secretRef(exporter), { data: beforeTheGrant });
    await eventually(async () =>
      expect((await t.secret(exporter))['key.jwt']).toBe((await t.get(exporter)).status.jwt),
    );
    await t.ready(exporter);
    await until(false);
  });

  test('an import that cannot be met is named, spares the rest, and clears itself', async () => {
    await t.apply(t.account('open', { exports: [{ subject: 'open', type: 'stream' }] }));
    const imports = [{ accountRef: { name: 'open' }, subject: 'open', type: 'stream' }, ...takes('late')];
    const importer = await t.apply(t.account('patient', { imports }));
    await unresolved(importer, /^spec\.imports\[1\]: this operator has signed no NatsAccount \S+\/late; apply it/);
    const [open, patient] = await Promise.all([connectTo(t, 'open'), connectTo(t, 'patient')]);
    await eventually(() => flows(open, 'open', patient));

    const exporter = await t.apply(t.account('late'));
    await unresolved(importer, /spec\.imports\[1\]: .* exports no stream that covers "news\.>"/);
    await t.patch(exporter, { spec: { exports: offers('open') } });
    await unresolved(importer, /spec\.imports\[2\]: .* has not granted "help"; .*allowedAccounts/);
    const late = await connectTo(t, 'late');
    expect(await flows(late, 'news.a', patient)).toBe(false);

    await t.patch(exporter, { spec: { exports: offers('open', 'patient') } });
    await t.ready(importer);
    await eventually(() => flows(late, 'news.a', patient));

    await t.delete(exporter);
    await unresolved(importer, 'spec.imports[1]');
    await eventually(() => flows(open, 'open', patient));
  });

  test.each(['together', 'one after the other'])('accounts that import from each other, applied %s', async (order) => {
    const names = ['a', 'b'].map((side) => `${order.slice(0, 3)}-${side}`) as [string, string];
    const manifest = (own: string, other: string) =>
      t.account(own, {
        exports: ['stream', 'service'].map((type) => ({
          subject: `${own}.${type}`,
          type,
          allowedAccounts: [{ name: other }],
        })),
        imports: ['stream', 'service'].map((type) => ({
          accountRef: { name: other },
          subject: `${other}.${type}`,
          type,
        })),
      });
    const accounts = [manifest(names[0], names[1]), manifest(names[1], names[0])];
    if (order !== 'together') await unresolved(await t.apply(accounts[0]!), 'spec.imports[0]');
    await Promise.all(accounts.map(async (account) => t.ready(await t.apply(account))));
    const [a, b] = await Promise.all([connectTo(t, names[0]), connectTo(t, names[1])]);
    for (const [name, own, other] of [
      [names[0], a, b],
      [names[1], b, a],
    ] as const) {
      await serve(own, `${name}.service`, name);
      await eventually(() => flows(own, `${name}.stream`, other));
      expect(await ask(other, `${name}.service`)).toBe(name);
    }
  });

  /** The accounts, once the operator has nothing left to do and a fresh look at them changes no JWT. */
  async function settled(accounts: KubeObject[]): Promise<KubeObject[]> {
    const read = () => Promise.all(accounts.map((account) => t.get(account)));
    await t.operatorProcess.idle();
    const before = await read();
    const request = String(Date.now());
    const metadata = { annotations: { 'nats.deinstapel.de/reconcile': request } };
    await Promise.all(accounts.map((account) => t.patch(account, { metadata })));
    await eventually(async () => (await read()).every(({ status }) => status.lastHandledReconcileAt === request));
    await t.operatorProcess.idle();
    const after = await read();
    expect(after.map(({ status }) => status.jwt)).toEqual(before.map(({ status }) => status.jwt));
    return after;
  }
  const blamed = (accounts: KubeObject[]) =>
    accounts.filter((account) => conditionsOf(account).some(({ message }) => message.includes('a cycle')));

  test.each(['service', 'stream'])('a %s cycle settles with one import left out, until it is broken', async (type) => {
    const names = [0, 1, 2].map((index) => `${type}-ring-${index}`);
    const exports = [{ subject: 'loop', type }];
    const ring = await t.apply(names.map((name) => t.account(name, { exports })));
    await Promise.all(ring.map((account) => t.ready(account)));
    // All three arrive while the operator cannot act, so that it signs them at once.
    t.operatorProcess.freeze();
    for (const [index, account] of ring.entries()) {
      await t.patch(account, {
        spec: { imports: [{ accountRef: { name: names[(index + 1) % 3] }, subject: 'loop', type }] },
      });
    }
    t.operatorProcess.thaw();
    await eventually(async () => expect(blamed(await Promise.all(ring.map((each) => t.get(each))))).toHaveLength(1));
    const accounts = await settled(ring);
    const [yielded, ...more] = blamed(accounts);
    expect(more).toEqual([]);
    expect(accounts.flatMap(({ status }) => decode(status.jwt, 'account').nats.imports ?? [])).toHaveLength(2);

    await t.patch(
      accounts.find((account) => account !== yielded)!,
      { spec: { imports: null } },
    );
    await t.ready(yielded!);
  });

  test('a cycle that the server sees from one side only is reported on that side', async () => {
    const accounts = await t.apply(['side-a', 'side-b'].map((name) => t.account(name)));
    const signed = await Promise.all(accounts.map((account) => t.ready(account)));
    // The lesser key would win a tie.
    const [first, second] = signed.sort((a, b) => (a.status.publicKey < b.status.publicKey ? -1 : 1));
    const spec = (other: KubeObject, exported: string, subject: string, local_subject: string) => ({
      exports: [{ subject: exported, type: 'service' }],
      imports: [{ accountRef: { name: other.metadata.name }, subject, local_subject, type: 'service' }],
    });
    await t.patch(second!, { spec: { exports: [{ subject: 'x', type: 'service' }] } });
    await t.ready(await t.patch(first!, { spec: spec(second!, 'y', 'x', 'y') }));
    await t.ready(await t.patch(second!, { spec: spec(first!, 'x', 'y', 'z') }));
    await unresolved(first!, 'a cycle');
    expect(blamed(await settled(signed))).toHaveLength(1);
  });

  test('account_token_position gives each importer its own subjects', async () => {
    const exports = [{ subject: 'usage.*.>', type: 'stream', account_token_position: 2 }];
    const imports = [{ accountRef: { name: 'meter' }, subject: 'usage.*.>', type: 'stream', local_subject: 'mine.>' }];
    const [meter, customer] = await t.apply([t.account('meter', { exports }), t.account('customer', { imports })]);
    const [own, other] = [(await t.ready(customer)).status.publicKey, (await t.ready(meter)).status.publicKey];
    const [from, to] = await Promise.all([connectTo(t, 'meter'), connectTo(t, 'customer')]);
    const received = await listen(to, '>');
    for (const key of [other, own]) from.publish(`usage.${key}.bytes`, key);
    await eventually(() => received.length > 0);
    expect(received.map((message) => [message.subject, message.string()])).toEqual([['mine.bytes', own]]);

    await t.patch(customer, { spec: { imports: [{ ...imports[0], subject: `usage.${other}.>` }] } });
    await unresolved(customer, 'put * there');
  });
});
