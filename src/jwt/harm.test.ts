// What is accepted here is held against a real server in test/e2e/model/transforms.test.ts.
import { expect, test } from 'vitest';
import type { AccountBody, Import } from './claims.ts';
import { withoutHarmfulClaims } from './harm.ts';
import { KeyPair } from './keys.ts';
import { formatPath } from './problem.ts';
import { validateAccount } from './validate-account.ts';

const [self, exporter] = [KeyPair.generate('account').publicKey, KeyPair.generate('account').publicKey];
const account = (claims: Partial<AccountBody>): AccountBody => ({
  type: 'account',
  limits: { imports: -1, exports: -1 },
  ...claims,
});
const mapping = (subject: string, source = 'm.*') => account({ mappings: { [source]: [{ subject, weight: 50 }] } });
const importing = (subject: string, rest: Partial<Import>) =>
  account({ imports: [{ type: 'stream', account: exporter, subject, ...rest }] });
const renamed = (subject: string, local_subject: string) => importing(subject, { local_subject });
const times = (count: number, token: string) => Array(count).fill(token).join('.');
const long = 'x'.repeat(16_385);
const destination = 'mappings["m.*"][0].subject';
const local = 'imports[0].local_subject';
const noPartitions = 'has no partitions, which crashes NATS 2.10 and 2.11';
const irreversible = 'crashes when a client subscribes';
const cutsLink = 'close a link';

// prettier-ignore
test.each<[what: string, path: string, message: string, body: AccountBody]>([
  ['no partitions', destination, noPartitions, mapping('o.{{partition(0,1)}}')],
  ['no partitions, spelt otherwise', destination, noPartitions, mapping('{{Partition(000,1,1)}}')],
  ['a count that overflows to 0', destination, noPartitions, mapping('{{partition(4294967296,1)}}')],
  ['no partitions in a source', 'mappings["*.{{partition(-0,1)}}"]', noPartitions, mapping('o', '*.{{partition(-0,1)}}')],
  ['no partitions amid text', 'mappings["*.{{x{{partition(0,1)}}"]', noPartitions, mapping('o', '*.{{x{{partition(0,1)}}')],
  ['many copies of a token', destination, cutsLink, mapping(times(15, '$1'))],
  ['many sliced copies', destination, cutsLink, mapping(times(8, '{{sliceFromLeft(1,1)}}'))],
  ['a long destination', destination, cutsLink, mapping(long)],
  ['a reference with a leading zero', local, irreversible, renamed('a.*.>', 'b.$01.>')],
  ['a reference with a sign', local, irreversible, renamed('a.*.>', 'b.$+1.>')],
  ['text that starts like a reference', local, irreversible, renamed('a.*', 'b.$1x.*')],
  ['a reference too many', local, irreversible, renamed('a.*', 'b.*.{{wildcard(1)}}')],
  ['a reference in the exported subject', local, irreversible, renamed('a.$5.*', 'b.*')],
  ['braces in the exported subject', local, irreversible, renamed('a.{{x}}.>', 'b.>')],
  ['a hash that older servers cannot reverse', local, irreversible, renamed('a.{{account-hash()}}.*', 'b.*')],
  ['a fault that only newer servers reach', local, irreversible, renamed('a.*.>', '{{account-hash()}}.$01.>')],
  ['a reference as a prefix', 'imports[0].to', irreversible, importing('a.*', { to: '$1' })],
  ['a wildcard used twice', local, cutsLink, importing('a.*.*', { type: 'service', local_subject: 'b.$1.*' })],
  ['a long import', 'imports[0].subject', cutsLink, importing(long, {})],
  ['a long trace subject', 'trace.dest', cutsLink, account({ trace: { dest: long } })],
  ['a long latency subject', 'exports[0].service_latency.results', cutsLink, account({ exports: [{ subject: 'a', type: 'service', service_latency: { sampling: 1, results: long } }] })],
])('%s is refused, and dropped from earlier claims', (_, path, message, body) => {
  const problems = validateAccount(body, self);
  expect(problems.map((found) => [formatPath(found.path), found.message])).toEqual([
    [path, expect.stringContaining(message)],
  ]);
  expect(validateAccount(withoutHarmfulClaims(body), self)).toEqual([]);
});

test.each([
  '{{partition(-1,1)}}',
  '{{partition(2147483648,1)}}',
  '{{partition(3,0)}}',
  '{{partition(3,2)}}',
  '{{random(-1)}}',
  '{{wildcard(-1)}}',
  '{{wildcard(99999999999999999999)}}',
  '$0',
  '{{split(1,)}}',
  '{{sliceFromLeft(1,-1)}}',
  '{{right(1,4294967296)}}',
])('the arguments of %s are refused', (token) => {
  expect(validateAccount(mapping(token), self).map(({ path }) => formatPath(path))).toEqual([destination]);
});

test.each<[string, AccountBody]>([
  ['one partition', mapping('{{partition(1,1)}}')],
  ['a count of 0 that the crashing versions skip', mapping('{{partition(0)}}.{{random(0)}}')],
  ['a size of 0', mapping('{{sliceFromLeft(1,0)}}.{{splitFromRight(1,0)}}')],
  ['several copies of a token', mapping(times(14, '$1'))],
  ['swapped wildcards', renamed('$SYS.*.*.>', '$JS.$2.$1.>')],
  ['a hash in the local subject', renamed('a.*', 'b.{{account-hash-import()}}.*')],
  ['odd tokens in an import that is not renamed', importing('a.$5.{{x}}.*', {})],
  ['odd tokens in an import with no wildcard', renamed('a.$5', 'b.{{x}}')],
  ['an odd reference that is never reversed', renamed('a.*', 'b.$01')],
  ['a prefix', importing('a.*.>', { to: 'from.shop' })],
])('%s is accepted and kept', (_, body) => {
  expect(validateAccount(body, self)).toEqual([]);
  expect(withoutHarmfulClaims(body)).toBe(body);
});

test('only the harmful entries are dropped', () => {
  const { mappings } = mapping('{{partition(0,1)}}');
  const kept = { mappings: { a: [{ subject: 'b' }] }, imports: renamed('c.*', 'd.$1').imports! };
  const imports = [...renamed('a.*.>', 'b.$01.>').imports!, ...kept.imports];
  const body = account({ mappings: { ...mappings, ...kept.mappings }, imports });
  expect(withoutHarmfulClaims(body)).toEqual(account(kept));
});
