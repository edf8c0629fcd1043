// What an account may not have because of where it stands.
import { expect, test } from 'vitest';
import { OWN, ROOT, SHARED, SYSTEM, crowd } from '../../../test/plans/fixture.ts';
import { KeyPair } from '../../jwt/keys.ts';
import { describeProblems } from '../verdict.ts';
import { placementProblems } from './placement.ts';

const { publicKey } = KeyPair.generate('account');
const NOW = 1000;

function refused(metadata, spec, limits = {}) {
  const observed = {
    account: { metadata, spec: { operatorRef: ROOT, ...spec } },
    operator: { name: ROOT, systemAccount: SYSTEM },
  };
  return describeProblems(placementProblems(observed, { conn: -1, ...limits }, NOW));
}

test.each([
  ['outlive its deletion', { deletionPolicy: 'Orphan' }, /^deletionPolicy: .*Protect or Purge/],
  ['name an identity without its seed', { publicKey }, /^publicKey: .*own namespace/],
  ['join a leaf bundle', { leafBundles: [{ name: 'edge' }] }, /^leafBundles: .*own namespace/],
])("only the operator's own accounts may %s", (_, spec, problem) => {
  expect(refused(OWN, spec)).toMatch(problem);
  expect(refused(SHARED, spec)).toBe('');
});

test.each([
  ['a ttl', { ttl: '1h' }, /^ttl: .*lock the account server out/],
  ['a start', { notBefore: 1 }, /^notBefore: /],
  ['an end', { expiresAt: 1 }, /^expiresAt: /],
  ['a callout', { authorization: {} }, /^authorization: /],
  ['a * that lies ahead', { revocations: { '*': NOW + 1 } }, /^revocations\["\*"\]: .*ahead/],
  ['JetStream', {}, /^limits: .*JetStream/, { disk_storage: 1 }],
])('only the system account may not have %s', (_, spec, problem, limits) => {
  expect(refused(SYSTEM, spec, limits)).toMatch(problem);
  expect(refused(SHARED, spec, limits)).toBe('');
});

test.each([
  ['a tenant may purge', OWN, { deletionPolicy: 'Purge', leafBundles: [] }, /^$/],
  ['the system account may have a * that has come', SYSTEM, { revocations: { '*': NOW } }, /^$/],
  [
    'no account moves to another operator',
    SHARED,
    { operatorRef: { name: 'other' } },
    /^operatorRef: .*nats\/root and cannot move/,
  ],
  ["a tenant does not move to its operator's namesake", OWN, { operatorRef: { name: 'root' } }, /^operatorRef: /],
  [
    'a namespace that the Go operator ignored is still ignored',
    SHARED,
    { operatorRef: { ...ROOT, namespace: 'x' } },
    /^$/,
  ],
  ["publicKey must be an account's", SHARED, { publicKey: crowd[0] }, /^publicKey: /],
])('%s', (_, name, spec, problem) => {
  expect(refused(name, spec)).toMatch(problem);
});
