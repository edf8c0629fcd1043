// Each level of access with nats.js and the Go CLI: what it names works, and its neighbour is refused.
import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { AckPolicy, type NatsConnection } from 'nats';
import { describe, expect, test } from 'vitest';
import { canPublish, canSubscribe, closed, eventually, sharedScenario } from '../../testbed/index.ts';
import { applyExample, connectTo, exampleManifests, exampleUser, natsCli, timeout, untilRefused } from './support.ts';

const jetstream = (connection: NatsConnection) => connection.jetstream({ timeout });
const manager = (connection: NatsConnection) => connection.jetstreamManager({ timeout });
const refused = (attempt: Promise<unknown>) => expect(attempt).rejects.toThrow(/permissions violation/i);

async function all<T>(items: AsyncIterable<T>): Promise<T[]> {
  const list = [];
  for await (const item of items) list.push(item);
  return list;
}

describe.each([
  ['v1', ''],
  ['v2', 'feature_flags { js_ack_fc_v2: true }'],
])('JetStream grants, with %s acknowledgements', (version, config) => {
  let admin: NatsConnection;
  const t = sharedScenario({ namespaces: ['main', 'apps'], revokeAfter: '1s' }, async (t) => {
    await t.bootstrap({ config });
    await t.apply([
      t.object('NatsUserRule', 'reader', {
        inboxPrefix: '_INBOX_own',
        jetstream: { kv: [{ name: 'mine', access: ['read'] }] },
      }),
      t.account('app', {
        limits: { disk_storage: '1Gi' },
        scopes: [
          {
            name: 'home',
            inboxPrefix: '_INBOX_{{name()}}',
            jetstream: { kv: [{ name: '{{name()}}', access: ['read', 'write'] }] },
          },
        ],
      }),
    ]);
    admin = await connectTo(t, 'app');
    const { streams, consumers } = await manager(admin);
    for (const name of ['mine', 'next']) {
      const stream = name.toUpperCase();
      await streams.add({ name: stream, subjects: [`${name}.>`] });
      for (const body of ['1', '2']) await jetstream(admin).publish(`${name}.a`, body);
      for (const durable_name of ['own', 'other'])
        await consumers.add(stream, { durable_name, ack_policy: AckPolicy.Explicit });
      await (await jetstream(admin).views.kv(name)).put('colour', 'red');
      await (await jetstream(admin).views.os(name)).putBlob({ name: 'small' }, Buffer.from('text'));
    }
  });
  // The flag changes only the subjects of acknowledgements and flow control.
  const once = version === 'v1' ? test : () => {};

  async function granted(name: string, spec: object, inboxPrefix = '_INBOX_own') {
    const creds = await t.creds(await t.apply(t.user(name, spec)));
    const connection = await t.nats.connect(creds, { inboxPrefix });
    return { connection, js: jetstream(connection), cli: await natsCli(t, creds, '--inbox-prefix', inboxPrefix) };
  }
  const access = (kind: string, level: string, more: object = {}) =>
    granted(`${kind.toLowerCase()}-${level}-${Object.keys(more).length}`, {
      inboxPrefix: '_INBOX_own',
      jetstream: { [kind]: [{ name: kind === 'streams' ? 'MINE' : 'mine', access: [level], ...more }] },
    });

  test('consume, with a named consumer', async () => {
    const { connection, js, cli } = await access('streams', 'consume', { consumers: ['own'] });
    const message = await (await js.consumers.get('MINE', 'own')).next();
    expect([message?.string(), await message?.ackAck()]).toEqual(['1', true]);
    expect(message!.info.account_hash === '').toBe(version === 'v1');
    await cli.run('consumer next MINE own --ack');
    await eventually(async () =>
      expect((await (await manager(admin)).consumers.info('MINE', 'own')).ack_floor.stream_seq).toBe(2),
    );
    await refused(js.consumers.get('MINE', 'other'));
    await refused(js.consumers.get('NEXT', 'own'));
    await refused(
      (await manager(connection)).consumers.add('MINE', { durable_name: 'new', ack_policy: AckPolicy.Explicit }),
    );
    await cli.expectRefusal('consumer next NEXT own', 'NEXT');
  });

  once('consume, with consumers of its own', async () => {
    const { connection, js, cli } = await access('streams', 'consume');
    const { consumers, streams } = await manager(connection);
    await consumers.add('MINE', { durable_name: 'made', ack_policy: AckPolicy.Explicit });
    expect(await (await (await js.consumers.get('MINE', 'made')).next())?.ackAck()).toBe(true);
    expect((await (await js.consumers.get('MINE')).next())?.string()).toBe('1');
    await cli.run('consumer add MINE by-cli --pull --defaults');
    expect(await cli.run('consumer next MINE by-cli --ack --raw')).toBe('1\n');
    await cli.run('consumer rm MINE by-cli --force');
    await refused(consumers.add('NEXT', { durable_name: 'made', ack_policy: AckPolicy.Explicit }));
    await refused(streams.purge('MINE'));
    await refused(js.publish('mine.a'));
    await cli.expectRefusal('consumer add NEXT by-cli --pull --defaults', 'NEXT');
  });

  once('publish', async () => {
    const { connection, js, cli } = await access('streams', 'publish', { subjects: ['mine.>'] });
    expect((await js.publish('mine.a', '3')).stream).toBe('MINE');
    expect(await cli.run('publish --jetstream mine.a 4')).toContain('MINE');
    await refused(js.publish('next.a'));
    await refused(js.consumers.get('MINE', 'own'));
    await cli.expectRefusal('publish --jetstream next.a 4', 'next.a');
    for (const subject of ['_INBOX.>', 'mine.>']) expect(await canSubscribe(connection, subject)).toBe(false);
  });

  once('manage', async () => {
    const { connection, cli } = await access('streams', 'manage', { name: 'MADE' });
    const { streams, consumers } = await manager(connection);
    await streams.add({ name: 'MADE', subjects: ['made'] });
    await streams.update('MADE', { max_msgs: 5 });
    await jetstream(admin).publish('made', 'x');
    expect((await streams.getMessage('MADE', { seq: 1 })).string()).toBe('x');
    expect(await streams.deleteMessage('MADE', 1)).toBe(true);
    await consumers.add('MADE', { durable_name: 'c', ack_policy: AckPolicy.Explicit });
    expect(await all(consumers.list('MADE'))).toHaveLength(1);
    await streams.purge('MADE');
    expect(await streams.delete('MADE')).toBe(true);

    await cli.run('stream add MADE --subjects made --defaults');
    await cli.run('stream edit MADE --max-msgs 5 --force');
    await jetstream(admin).publish('made', 'by-cli');
    expect(await cli.run('stream get MADE 1')).toContain('by-cli');
    await cli.run('stream purge MADE --force');
    await cli.run('stream rm MADE --force');
    await refused(streams.add({ name: 'OTHER' }));
    await refused(streams.delete('NEXT'));
    await cli.expectRefusal('stream rm NEXT --force', '$JS.API.STREAM');
  });

  once('KV read, from a rule', async () => {
    const { js, cli } = await granted('kv-reader', { ruleRef: { name: 'reader' } });
    for (const bindOnly of [false, true]) {
      const kv = await js.views.kv('mine', { bindOnly });
      expect((await kv.get('colour'))?.string()).toBe('red');
      expect((await kv.get('colour', { revision: 1 }))?.string()).toBe('red');
      expect(await all(await kv.keys())).toEqual(['colour']);
      for await (const entry of await kv.watch()) if (entry.key === 'colour') break;
      await refused(kv.put('colour', 'blue'));
    }
    expect(await cli.run('kv get mine colour --raw')).toBe('red');
    expect(await cli.run('kv ls mine')).toContain('colour');
    expect(await cli.run('kv history mine colour')).toContain('red');
    await refused(js.views.kv('next'));
    await cli.expectRefusal('kv get next colour', 'KV_next');
    await cli.expectRefusal('kv put mine colour blue', '$KV.mine.colour');
  });

  once('KV write', async () => {
    const { js, cli } = await access('kv', 'write');
    const kv = await js.views.kv('mine');
    await kv.update('size', 'M', await kv.create('size', 'S'));
    await kv.delete('size');
    await kv.purge('size');
    await cli.run('kv put mine shape round');
    await cli.run('kv del mine colour --force');
    expect(await all(await (await jetstream(admin).views.kv('mine')).keys())).toEqual(['shape']);
    await refused(kv.get('shape'));
    await refused((await js.views.kv('next', { bindOnly: true })).put('size', 'S'));
    await cli.expectRefusal('kv put next shape round', 'KV_next');
  });

  once('a scope gives each user the bucket and inbox of its name', async () => {
    const { connection, js, cli } = await granted('next', { scope: 'home' }, '_INBOX_next');
    await (await js.views.kv('next')).put('mood', 'fine');
    expect(await cli.run('kv get next mood --raw')).toBe('fine');
    await refused(js.views.kv('mine'));
    expect(await canSubscribe(connection, '_INBOX_own.>')).toBe(false);
  });

  test('object write and read, of a size that needs flow control', async () => {
    const data = randomBytes(9_000_000);
    const [writer, reader] = await Promise.all([access('objectStores', 'write'), access('objectStores', 'read')]);
    const store = await writer.js.views.os('mine');
    await store.putBlob({ name: 'large' }, data);
    await store.delete('small');
    writeFileSync(join(writer.cli.home, 'by-cli'), 'text');
    for (const command of ['put mine by-cli', 'put mine by-cli', 'del mine by-cli'])
      await writer.cli.run(`object ${command} --force`);

    const readable = await reader.js.views.os('mine');
    expect(data.equals((await readable.getBlob('large'))!)).toBe(true);
    expect((await readable.list()).map(({ name }) => name)).toEqual(['large']);
    await reader.cli.run('object get mine large --no-progress');
    expect(data.equals(readFileSync(join(reader.cli.home, 'large')))).toBe(true);
    expect(await reader.cli.run('object ls mine')).toContain('large');

    await refused(readable.delete('large'));
    await refused(reader.js.views.os('next').then((next) => next.getBlob('small')));
    await refused(writer.js.views.os('next').then((next) => next.delete('small')));
    await reader.cli.expectRefusal('object get next small', 'OBJ_next');
    await writer.cli.expectRefusal('object put next by-cli --force', 'OBJ_next');
  });

  once('the jetstream example', async () => {
    await applyExample(t, 'jetstream');
    // NACK does not run here. These are the calls that its manifests stand for, with the Secret that they name.
    const [account, stream, consumer] = exampleManifests(t, 'jetstream/nack').map(({ spec }) => spec);
    const { secret, file } = account.creds;
    const provision = async (suffix: string) => {
      await t.ready(exampleUser(secret.name));
      const creds = (await t.secret(secret.name, 'apps'))[file]!;
      const connection = await t.nats.connect(creds);
      const { streams, consumers } = await manager(connection);
      const subjects = stream.subjects.map((subject: string) => suffix + subject);
      await streams.add({ name: stream.name + suffix, subjects, storage: stream.storage });
      await consumers.add(consumer.streamName + suffix, {
        durable_name: consumer.durableName,
        ack_policy: consumer.ackPolicy,
      });
      return { creds, connection };
    };
    const before = await provision('');
    await t.patch(exampleUser(secret.name), { spec: { limits: { subs: 100 } } });
    await closed(before.connection);
    await untilRefused(t, before.creds);
    const after = await provision('2');
    await (await natsCli(t, after.creds)).run('kv add settings');
    await (await natsCli(t, after.creds)).run('object add invoices');

    const connect = async (name: string, inboxPrefix: string) =>
      t.nats.connect(await t.creds(exampleUser(name)), { inboxPrefix });
    await jetstream(await connect('producer', '_INBOX_producer')).publish('orders.new', 'a book');
    const packer = await connect('packer', '_INBOX_packer');
    const order = await (await jetstream(packer).consumers.get('ORDERS', 'packer')).next();
    expect([order?.string(), await order?.ackAck(), await canPublish(packer, 'orders.new')]).toEqual([
      'a book',
      true,
      false,
    ]);
    expect(
      await (await jetstream(await connect('settings-reader', '_INBOX_settings')).views.kv('settings')).get('unset'),
    ).toBeNull();
    const invoices = await jetstream(await connect('archivist', '_INBOX_archivist')).views.os('invoices');
    await invoices.putBlob({ name: '1.pdf' }, Buffer.from('due'));
    expect(Buffer.from((await invoices.getBlob('1.pdf'))!).toString()).toBe('due');
  });

  once('tiered limits', async () => {
    const tiered_limits = { R1: { disk_storage: '1Mi', streams: 1, max_bytes_required: true } };
    await t.apply(t.account('tiered', { limits: { tiered_limits } }));
    const { streams } = await manager(await connectTo(t, 'tiered'));
    await expect(streams.add({ name: 'A' })).rejects.toThrow('max bytes');
    await expect(streams.add({ name: 'A', max_bytes: 2 ** 21 })).rejects.toThrow('insufficient storage');
    await streams.add({ name: 'A', max_bytes: 1024 });
    await expect(streams.add({ name: 'B', max_bytes: 1024 })).rejects.toThrow('maximum number of streams');
  });
});
