// What an importer of a shared stream can do to its exporter, and what ending its grant does to other importers.
import { AckPolicy, type NatsConnection, RetentionPolicy } from 'nats';
import { describe, expect, test } from 'vitest';
import { eventually, sharedScenario } from '../../testbed/index.ts';
import { accountClaims } from '../core/support.ts';
import { connectTo, listen, timeout } from '../model/support.ts';

describe('an importer of a shared stream', () => {
  const LEAVING = ['first', 'second', 'third'];
  const shop = { kind: 'NatsAccount', name: 'shop' };
  const sharing = (...others: string[]) => ({
    jetstreamExports: [
      { stream: 'ORDERS', allowedAccounts: ['billing', ...others].map((name) => ({ name })) },
      { stream: 'JOBS', allowedAccounts: [{ name: 'billing' }] },
    ],
  });
  const taking = (...streams: string[]) => ({
    jetstreamImports: streams.map((stream) => ({ accountRef: { name: 'shop' }, stream })),
  });
  let exporter: NatsConnection;
  let importer: NatsConnection;
  let prefixes: { apiPrefix: string; deliverPrefix: string };

  const t = sharedScenario({}, async (t) => {
    await t.bootstrap();
    const accounts = await t.apply([
      t.account('billing', taking('ORDERS', 'JOBS')),
      ...LEAVING.map((name) => t.account(name, taking('ORDERS'))),
      t.account('shop', { limits: { disk_storage: '10Mi' }, ...sharing(...LEAVING) }),
    ]);
    for (const account of accounts) await t.ready(account);
    [prefixes] = (await t.get(accounts[0]!)).status.jetstreamImports;
    [exporter, importer] = [await connectTo(t, 'shop'), await connectTo(t, 'billing')];
    const { streams } = await own();
    await streams.add({ name: 'ORDERS', subjects: ['orders'] });
    await streams.add({ name: 'JOBS', subjects: ['jobs'], retention: RetentionPolicy.Workqueue });
    for (const subject of ['orders', 'jobs']) await exporter.jetstream({ timeout }).publish(subject, 'one');
  });
  const own = () => exporter.jetstreamManager({ timeout });
  const imported = () => importer.jetstreamManager({ timeout, apiPrefix: prefixes.apiPrefix, checkAPI: false });
  const durable = (durable_name: string) => ({ durable_name, ack_policy: AckPolicy.Explicit });

  test("changes and deletes the exporter's consumers", async () => {
    const [ours, theirs] = [(await own()).consumers, (await imported()).consumers];
    await ours.add('ORDERS', durable('packer'));
    await theirs.update('ORDERS', 'packer', { max_deliver: 1 });
    expect((await ours.info('ORDERS', 'packer')).config.max_deliver).toBe(1);
    await theirs.delete('ORDERS', 'packer');
    await expect(ours.info('ORDERS', 'packer')).rejects.toThrow('consumer not found');
  });

  test('takes out of a work queue what it acknowledges', async () => {
    const manager = await imported();
    await manager.consumers.add('JOBS', durable('taker'));
    const consumer = await manager.jetstream().consumers.get('JOBS', 'taker');
    const left = async () => (await (await own()).streams.info('JOBS')).state.messages;
    const message = await consumer.next({ expires: timeout });
    expect(await left()).toBe(1);
    message!.ack();
    await eventually(async () => expect(await left()).toBe(0));
  });

  test("has the stream's messages delivered to any subject of the exporter", async () => {
    const heard = await listen(exporter, 'not.shared');
    const config = { durable_name: 'pusher', ack_policy: AckPolicy.None, deliver_subject: 'not.shared' };
    await (await imported()).consumers.add('ORDERS', config);
    await eventually(() => expect(heard.map((message) => message.string())).toEqual(['one']));
  });

  test('is not interrupted when others leave at once, whose withdrawn grants then give way to a *', async () => {
    const deliver_subject = `${prefixes.deliverPrefix}.steady`;
    const heard = await listen(importer, deliver_subject);
    const manager = await imported();
    await manager.consumers.add('ORDERS', { durable_name: 'steady', ack_policy: AckPolicy.None, deliver_subject });
    const leaver = await connectTo(t, 'first');
    const copied = (await accountClaims(t, { kind: 'NatsAccount', name: 'first' })).nats.imports;
    await t.ready(await t.patch({ kind: 'NatsAccount', name: 'first' }, { spec: { imports: copied, ...taking() } }));
    const leaverAsks = () => leaver.request(`${prefixes.apiPrefix}.STREAM.INFO.ORDERS`, '', { timeout });
    await leaverAsks();

    let [sent, withdrawing] = [1, true];
    const probe = async () => {
      for (; withdrawing; sent++) {
        await exporter.jetstream({ timeout }).publish('orders');
        await manager.streams.info('ORDERS');
      }
    };
    const withdraw = async () => {
      await t.patch(shop, { spec: sharing() });
      await eventually(async () => {
        const revoked = (await accountClaims(t, shop)).nats.exports!.flatMap((each) =>
          Object.keys(each.revocations ?? {}),
        );
        expect(revoked).toContain('*');
        expect(revoked.filter((key) => key !== '*').length).toBeLessThanOrEqual(32);
      });
      for (const name of ['shop', 'billing']) await t.ready({ kind: 'NatsAccount', name });
    };
    await Promise.all([probe(), withdraw().finally(() => (withdrawing = false))]);
    await eventually(() => expect(new Set(heard.map((message) => message.reply)).size).toBe(sent));
    await expect(leaverAsks()).rejects.toThrow('503');
  });
});
