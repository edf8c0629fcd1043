import { expect, test } from 'vitest';
import { USER } from '../../api/kinds.ts';
import { WorkingSpec } from './working-spec.ts';

test.each<[string, (working: WorkingSpec) => unknown, object]>([
  ['a cut', (working) => working.cutFault(['spec', 'tags', 0]), { tags: ['b'], tll: '1h' }],
  ['a new name', (working) => working.rename(['spec', 'tll'], 'ttl'), { tags: ['a', 'b'], ttl: '1h' }],
])('%s changes neither the manifest nor a spec that was handed out', (_, edit, expected) => {
  const written = () => ({ tags: ['a', 'b'], tll: '1h' });
  const source = { file: '', lineOf: () => 1 };
  const working = new WorkingSpec({ kind: USER, metadata: { namespace: 'a', name: 'b' }, spec: written(), source });
  const before = working.spec;
  edit(working);
  expect(working.spec).toEqual(expected);
  expect([before, working.manifest.spec]).toEqual([written(), written()]);
});
