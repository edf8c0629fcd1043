import { expect, test } from 'vitest';
import { fleetOf, foreign, hub, leaf, server } from '../../../test/fixtures/servers.ts';
import { LeafLimits } from './leaf-limits.ts';
import type { Server } from './server.ts';

const DAY = 24 * 3600;
const small = () => leaf('site', { maxPayload: 8192 });
const limit = { name: 'server site', maxPayload: 8192 };
const away = { ...limit, awaySince: '1970-01-02T00:00:00Z' };

// One poll a day, each by a new process that has only what the last one reported.
test.each<[string, Server[][], object[]]>([
  ['a leaf with the limit of its hub', [[hub(), leaf('site')]], []],
  ['a leaf with a lower one', [[hub(), small()]], [limit]],
  ['a member of the cluster with a lower one', [[hub(), server('b', { maxPayload: 8192 })]], []],
  ['a leaf that does not run our operator', [[hub(), leaf('site', { ...foreign, maxPayload: 8192 })]], []],
  ['the leaf is away', [[hub(), small()], [hub()]], [away]],
  ['it is back', [[hub(), small()], [hub()], [hub(), small()]], [limit]],
  ['it is back with a higher limit', [[hub(), small()], [hub()], [hub(), leaf('site')]], []],
  ['it has been away for a week', [[hub(), small()], ...Array(8).fill([hub()])], [away]],
  ['it has been away for longer', [[hub(), small()], ...Array(9).fill([hub()])], []],
])('%s', (_, polls, remembered) => {
  let limits = new LeafLimits();
  for (const [day, servers] of polls.entries()) {
    limits = new LeafLimits(limits.all);
    limits.note(fleetOf(servers), day * DAY);
  }
  expect(limits.all).toEqual(remembered);
});
