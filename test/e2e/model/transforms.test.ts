// Mappings and renamed imports that we accept, on a real server: each works, unless we warn that it will not.
import { describe, expect, test } from 'vitest';
import { eventually, sharedScenario } from '../../testbed/index.ts';

// prettier-ignore
const mappings: [destination: string, result: RegExp][] = [
  ['$1.{{wildcard(1)}}', /^ab-cd\.ab-cd$/],
  ['{{partition(1,1)}}', /^0$/],
  ['{{partition(2147483647,1,1)}}', /^\d+$/],
  ['{{partition(3)}}', /^[012]$/],
  ['{{partition(0)}}', /^0$/],
  ['{{random(3)}}', /^[012]$/],
  ['{{random(0)}}', /^0$/],
  ['{{split(1,-)}}', /^ab\.cd$/],
  ['{{splitFromLeft(1,1)}}.{{splitFromRight(1,0)}}', /^a\.b-cd\.ab-cd$/],
  ['{{sliceFromLeft(1,2)}}.{{sliceFromRight(1,2147483647)}}', /^ab\.-c\.d\.ab-cd$/],
  ['{{sliceFromLeft(1,0)}}.{{sliceFromRight(1,0)}}', /^ab-cd\.ab-cd$/],
  ['{{left(1,2)}}.{{right(1,0)}}', /^ab\.ab-cd$/],
  ['{{account-hash()}}', /^\w{8}$/],
];
const imports: [renaming: object, published: string, received: string][] = [
  [{ subject: 'a.*.*', local_subject: 'swapped.$2.$1' }, 'a.x.y', 'swapped.y.x'],
  [{ subject: 'b.*.>', to: 'prefixed' }, 'b.x.y', 'prefixed.b.x.y'],
  [{ subject: 'c.$5.{{x}}.*' }, 'c.$5.{{x}}.y', 'c.$5.{{x}}.y'],
];

describe('transforms', () => {
  const t = sharedScenario({}, async (t) => {
    const { operator } = await t.bootstrap({ jetstream: false });
    await eventually(async () => (await t.get(operator)).status.accountServer?.servers?.length === 1);
    const taken = imports.map(([renaming]) => ({ accountRef: { name: 'app' }, type: 'stream', ...renaming }));
    await t.apply([
      t.account('app', { exports: [{ subject: '>', type: 'stream' }] }),
      t.account('importer', { imports: taken }),
      ...mappings.map(([subject], index) => t.account(`mapping-${index}`, { mappings: { 'm.*': [{ subject }] } })),
    ]);
  });

  async function connectTo(account: string) {
    await t.ready({ kind: 'NatsAccount', name: account });
    return t.nats.connect(await t.creds(await t.apply(t.user(`of-${account}`, { accountRef: { name: account } }))));
  }

  test.each(mappings.map((row, index) => [...row, index] as const))('a mapping to %s', async (_, result, index) => {
    const name = `mapping-${index}`;
    const { message } = await t.condition({ kind: 'NatsAccount', name }, 'Ready', { status: 'True' });
    const connection = await connectTo(name);
    const messages = connection.subscribe('>')[Symbol.asyncIterator]();
    connection.publish('m.ab-cd');
    expect((await messages.next()).value.subject).toMatch(message.includes('needs NATS') ? /^m\.ab-cd$/ : result);
    // A token that is nothing but delimiters maps to an empty one.
    connection.publish('m.-');
    await connection.flush();
  });

  test.each(imports)('an import of %j', async (_, published, received) => {
    const [exporter, importer] = [await connectTo('app'), await connectTo('importer')];
    const messages = importer.subscribe(received)[Symbol.asyncIterator]();
    await importer.flush();
    exporter.publish(published);
    expect((await messages.next()).value.subject).toBe(received);
  });
});
