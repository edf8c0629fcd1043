import { expect, test } from 'vitest';
import type { NatsOperator } from '../../api/operator.ts';
import type { AccountBody } from '../../jwt/claims.ts';
import { describeProblems } from '../verdict.ts';
import { versionFacts } from '../versions.ts';
import { functionWarnings } from './function-warnings.ts';

const releases = ['2.10.29', '2.11.17', '2.12.0', '2.14.6', '2.14.7', '2.14.10', '2.15.0', '2.15.2', '2.15.3'];
const withoutHashes = releases.filter((version) => !['2.14.10', '2.15.3'].includes(version));
const running = (version: string) =>
  ({ status: { accountServer: { servers: [{ name: 'n1', version }] } } }) as NatsOperator;
const mapping = (subject: string, source = 'm.*'): Partial<AccountBody> => ({ mappings: { [source]: [{ subject }] } });
const warnings = (version: string, claims: Partial<AccountBody>) =>
  describeProblems(functionWarnings(running(version), { type: 'account', ...claims }));

test.each<[Partial<AccountBody>, string[]]>([
  [mapping('{{partition(3,1)}}.{{splitFromLeft(1,2)}}.{{sliceFromRight(1,2)}}.{{split(1,-)}}.$1'), []],
  [mapping('{{random(3)}}'), releases.slice(0, 2)],
  [mapping('{{Partition(3)}}'), releases.slice(0, 2)],
  [mapping('{{left(1,2)}}'), releases.slice(0, 4)],
  [mapping('{{right(1,2)}}'), releases.slice(0, 4)],
  [mapping('{{account-hash()}}'), withoutHashes],
  [mapping('o', 'm.{{account-hash()}}'), withoutHashes],
  [{ exports: [{ type: 'stream', subject: '{{account-hash()}}' }] }, withoutHashes],
  [
    { imports: [{ type: 'stream', account: 'A', subject: 'a', local_subject: '{{account-hash-import()}}' }] },
    withoutHashes,
  ],
])('%j draws a warning on %j', (claims, expected) => {
  expect(releases.filter((version) => warnings(version, claims))).toEqual(expected);
  for (const [one, other] of releases.flatMap((one) => releases.map((other) => [one, other] as const))) {
    if (warnings(one, claims) === warnings(other, claims)) continue;
    expect(versionFacts(running(one))).not.toEqual(versionFacts(running(other)));
  }
});

test('the warning names the field, the function and the server', () => {
  expect(warnings('2.12.8', mapping('o.{{left(1,2)}}'))).toBe(
    'spec.mappings["m.*"][0].subject: "{{left(1,2)}}" needs NATS 2.14.7, so n1 will ignore the mapping; upgrade them.',
  );
});
