// An operator, two accounts and two users in memory, with a clock that the test moves.
import { randomBytes } from 'node:crypto';
import { Prefix } from 'nkeys.js';
import { Codec } from 'nkeys.js/lib/codec.js';
import { ACCOUNT, OPERATOR, USER } from '../../src/api/kinds.ts';
import { MemoryCluster } from '../../src/memory-cluster/memory-cluster.ts';
import { packLedger } from '../../src/issuance/revocation/ledger.ts';
import { accountTrusts } from '../../src/jwt/chain.ts';
import { decode } from '../../src/jwt/token.ts';

export const ROOT = { namespace: 'nats', name: 'root' };
export const SHARED = { namespace: 'nats', name: 'shared' };
export const OWN = { namespace: 'tenant', name: 'own' };
export const TENANT = { namespace: 'tenant', name: 'user' };
export const NEIGHBOUR = { namespace: 'neighbour', name: 'user' };
export const account = { operatorRef: ROOT, ruleRef: { name: 'default-account' } };
export const shared = { ...account, allowedUserNamespaces: ['tenant', 'neighbour'] };
export const user = { accountRef: SHARED, ruleRef: { name: 'default-user' } };
export const rotated = { ...shared, keys: { signing: [{ name: 'second' }] } };
export const base64 = (text: string) => Buffer.from(text).toString('base64');

export function setUp(sharedSpec: object = shared) {
  let now = 1.8e9;
  const cluster = new MemoryCluster({ clock: () => now, offline: false, revokeAfter: 120 });
  const { world } = cluster;
  const pass = (...steps: number[]) => {
    for (const seconds of steps.length > 0 ? steps : [5]) {
      now += seconds;
      cluster.settle();
    }
  };
  const editSecret = (name, data, fields = {}) => {
    const secret = world.secrets.get(name);
    world.secrets.set({ ...secret, ...fields, data: { ...secret.data, ...data } });
  };
  const claims = (name) => decode(world.account(name).status.jwt, 'account');
  const record = (name) => ({ ...world.user(name).status.credential, publicKey: world.user(name).status.publicKey });
  /** Whether a server with the shared account's JWT would admit the recorded JWT. */
  const admits = ({ publicKey, iat, issuer }) => {
    const { revocations = {} } = claims(SHARED).nats;
    return accountTrusts(claims(SHARED), issuer) && iat > Math.max(revocations[publicKey] ?? 0, revocations['*'] ?? 0);
  };
  /** Writes status, as an account server does. */
  const report = (kind, name, fields) => {
    const object = world.objectsOf(kind).get(name);
    world.objectsOf(kind).set({ ...object, status: { ...object.status, ...fields } });
  };
  const reason = (kind, name) => cluster.planOf(kind, name).verdict.reason;
  cluster.apply(OPERATOR, ROOT, { allowedAccountNamespaces: ['tenant'] });
  cluster.apply(ACCOUNT, SHARED, sharedSpec);
  cluster.apply(ACCOUNT, OWN, account);
  for (const name of [TENANT, NEIGHBOUR]) cluster.apply(USER, name, user);
  pass();
  return { cluster, world, pass, editSecret, claims, record, admits, report, reason, now: () => now };
}

// Public keys of the right form, at a fraction of the cost of real ones.
export const crowd = Array.from({ length: 12_000 }, () =>
  Buffer.from(Codec.encode(Prefix.User, randomBytes(32))).toString(),
);

export function ledgerOf(count: number, issuer: string, fields: object = {}) {
  const entries = crowd
    .slice(0, count)
    .map((publicKey) => [publicKey, { publicKey, upTo: 1.7e9, issuers: [issuer], ...fields }] as const);
  return packLedger(new Map(entries));
}
