// From the fields of a user, scope or rule to what a JWT allows.
import { expect, test } from 'vitest';
import { formatPath } from '../../jwt/problem.ts';
import { overlaps } from '../../jwt/subjects.ts';
import { compact } from '../compare.ts';
import { overlay, rightsClaims, rightsProblems } from './rights.ts';

test.each([
  ['sizes become bytes', { limits: { data: '1Ki', payload: 5 } }, { data: 1024, payload: 5 }],
  [
    'addresses become networks',
    { limits: { src: ['10.0.0.1', '::1', '10.0.0.0/8'] } },
    { src: ['10.0.0.1/32', '::1/128', '10.0.0.0/8'] },
  ],
  ['durations become nanoseconds', { permissions: { resp: { max: 1, ttl: '2s' } } }, { resp: { max: 1, ttl: 2e9 } }],
  [
    'an inbox is added to what may be read',
    { inboxPrefix: 'in', permissions: { sub: { allow: ['a'], deny: ['b'] } } },
    { sub: { allow: ['a', 'in.>'], deny: ['b'] } },
  ],
  [
    'JetStream brings the usual inbox',
    { jetstream: {} },
    { pub: { allow: ['$JS.API.INFO'] }, sub: { allow: ['_INBOX.>'] } },
  ],
])('%s', (_, rights, claims) => {
  expect(compact(rightsClaims(rights))).toEqual(claims);
});

test('over a rule, lists are joined and single values win, also false and 0', () => {
  const rule = { pub: { allow: ['a', 'b'] }, subs: 5, data: 5, bearer: true };
  const own = { pub: { allow: ['b', 'c'] }, subs: 0, bearer: false };
  expect(overlay(rule, own)).toEqual({ pub: { allow: ['a', 'b', 'c'] }, subs: 0, data: 5, bearer: false });
});

const stream = (access, fields = {}) => ({ streams: [{ name: 'S', access: [access], ...fields }] });
const REQUESTS = {
  publish: 'orders.new',
  makeConsumer: '$JS.API.CONSUMER.CREATE.S.C',
  fetch: '$JS.API.CONSUMER.MSG.NEXT.S.C',
  fetchOther: '$JS.API.CONSUMER.MSG.NEXT.S.D',
  acknowledge: '$JS.ACK.S.C.1.1.1.1.1',
  acknowledgeV2: '$JS.ACK.domain.hash.S.C.1.1.1.1.1',
  deleteStream: '$JS.API.STREAM.DELETE.S',
  otherStream: '$JS.API.STREAM.INFO.T',
  getValue: '$JS.API.DIRECT.GET.KV_B.key',
  watchValues: '$JS.API.CONSUMER.CREATE.KV_B.C',
  putValue: '$KV.B.key',
  readObject: '$JS.API.CONSUMER.CREATE.OBJ_B.C',
  putObject: '$O.B.C.chunk',
  deleteObject: '$JS.API.STREAM.PURGE.OBJ_B',
};

test.each([
  ['publishing', stream('publish', { subjects: ['orders.*'] }), ['publish']],
  ['consuming', stream('consume'), ['makeConsumer', 'fetch', 'fetchOther', 'acknowledge', 'acknowledgeV2']],
  ['one consumer', stream('consume', { consumers: ['C'] }), ['fetch', 'acknowledge', 'acknowledgeV2']],
  ['managing', stream('manage'), ['makeConsumer', 'deleteStream']],
  ['reading a bucket', { kv: [{ name: 'B', access: ['read'] }] }, ['getValue', 'watchValues']],
  ['writing a bucket', { kv: [{ name: 'B', access: ['write'] }] }, ['putValue']],
  ['reading objects', { objectStores: [{ name: 'B', access: ['read'] }] }, ['readObject']],
  ['writing objects', { objectStores: [{ name: 'B', access: ['write'] }] }, ['putObject', 'deleteObject']],
])('JetStream access for %s allows just that', (_, jetstream, allowed) => {
  const { allow } = rightsClaims({ jetstream }).pub;
  expect(Object.keys(REQUESTS).filter((name) => allow.some((subject) => overlaps(subject, REQUESTS[name])))).toEqual(
    allowed,
  );
  expect(rightsProblems({ jetstream })).toEqual([]);
});

test.each([
  ['permissions.sub.deny[0]', { permissions: { sub: { deny: ['a..b'] } } }],
  ['limits.src[0]', { limits: { src: ['nowhere'] } }],
  ['inboxPrefix', { inboxPrefix: 'in.*' }],
  ['jetstream.streams[0].subjects', { jetstream: stream('publish') }],
  ['jetstream.streams[0].subjects', { jetstream: stream('consume', { subjects: ['a'] }) }],
  ['jetstream.streams[0].consumers', { jetstream: stream('manage', { consumers: ['C'] }) }],
  ['jetstream', { jetstream: stream('publish', { subjects: ['a..b'] }) }],
])('a fault is named by the field that was written: %s in %j', (field, rights) => {
  expect(rightsProblems(rights).map(({ path }) => formatPath(path))).toEqual([field]);
});
