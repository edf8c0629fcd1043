import { expect, test } from 'vitest';
import { Table } from './memory-world.ts';

test('an index has what was written before and after it was first asked', () => {
  const item = (name: string, ...teams: string[]) => ({ metadata: { namespace: 'nats', name }, teams });
  const table = new Table<ReturnType<typeof item>>({ team: ({ teams }) => teams });
  for (const each of [item('moves', 'a'), item('goes', 'a', 'b'), item('stays', 'a')]) table.set(each);
  expect(table.by('team', 'b')).toEqual([item('goes', 'a', 'b')]);

  table.set(item('moves', 'b'));
  table.set(item('comes', 'a'));
  table.delete(item('goes').metadata);
  expect(table.by('team', 'a')).toEqual([item('stays', 'a'), item('comes', 'a')]);
  expect(table.by('team', 'b')).toEqual([item('moves', 'b')]);
});
