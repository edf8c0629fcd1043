// An operator, two accounts and two users in memory, with a clock that the test moves.
import { randomBytes } from 'node:crypto';
import { Prefix } from 'nkeys.js';
import { Codec } from 'nkeys.js/lib/codec.js';
import { ACCOUNT, IDENTITY_PROVIDER, KINDS, OPERATOR, USER } from '../../src/api/kinds.ts';
import { Annotation, FINALIZER } from '../../src/api/names.ts';
import { encodeSecretData, secretText } from '../../src/api/objects.ts';
import { keyOf } from '../../src/common/object-key.ts';
import { planAccount } from '../../src/issuance/account/plan.ts';
import { readKeyring } from '../../src/issuance/keys/keyring.ts';
import { planOperator } from '../../src/issuance/operator/plan.ts';
import { planIdentityProvider } from '../../src/issuance/provider/plan.ts';
import { observeUser } from '../../src/issuance/revocation/observed-user.ts';
import { planUser } from '../../src/issuance/user/plan.ts';
import { Verdict } from '../../src/issuance/verdict.ts';
import { MemoryCluster } from '../../src/memory-cluster/memory-cluster.ts';
import { packLedger } from '../../src/issuance/revocation/ledger.ts';
import { accountTrusts } from '../../src/jwt/chain.ts';
import { decode, encode } from '../../src/jwt/token.ts';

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

/** The time at which `setUp` has issued everything, and at which its clock stands. The objects were made 5s before. */
export const START = 1.8e9 + 5;
/** How long a replaced JWT lasts, where no spec says otherwise. */
export const GRACE = 120;
export const SYSTEM = { namespace: 'nats', name: 'root-system' };
export const SYSTEM_USER = { namespace: 'nats', name: 'root-jwt' };
export const NEWCOMER = { namespace: 'tenant', name: 'newcomer' };

const PLANNERS = new Map([
  [OPERATOR, planOperator],
  [ACCOUNT, planAccount],
  [USER, planUser],
  [IDENTITY_PROVIDER, planIdentityProvider],
]);
const newCluster = (clock) => new MemoryCluster({ clock, offline: false, revokeAfter: GRACE });
const tablesOf = ({ world }) => [world.secrets, world.configMaps, ...KINDS.map((kind) => world.objectsOf(kind))];

/** Making keys and signing are the cost of a test, and objects are never changed in place, so tests share these. */
const issued = new Map<string, object[][]>();

function issuedWith(sharedSpec: object, prepare?: (t: Scene) => void): object[][] {
  const key = JSON.stringify([sharedSpec, prepare?.name]);
  if (issued.has(key)) return issued.get(key);
  const t = prepare ? setUp(sharedSpec) : sceneOf([], START - 5);
  if (prepare) {
    prepare(t);
  } else {
    t.cluster.apply(OPERATOR, ROOT, { allowedAccountNamespaces: ['tenant'] });
    t.cluster.apply(ACCOUNT, SHARED, sharedSpec);
    t.cluster.apply(ACCOUNT, OWN, account);
    for (const name of [TENANT, NEIGHBOUR]) t.cluster.apply(USER, name, user);
    t.pass(5);
  }
  const objects = tablesOf(t.cluster).map((table) => table.list());
  issued.set(key, objects);
  return objects;
}

/** `prepare` is a named function that adds objects and leaves the clock alone. It runs once for all tests. */
export function setUp(sharedSpec: object = shared, prepare?: (t: Scene) => void) {
  return sceneOf(issuedWith(sharedSpec, prepare), START);
}

function sceneOf(objects: object[][], now: number) {
  const cluster = newCluster(() => now);
  const { world } = cluster;
  tablesOf(cluster).forEach((table, index) => objects[index]?.forEach((object) => table.set(object)));

  /** Moves the clock while no operator runs. */
  const tick = (seconds: number) => void (now += seconds);
  /** Moves the clock by each step, and lets the operator finish its work after each. */
  const pass = (...steps: number[]) => {
    for (const seconds of steps.length > 0 ? steps : [5]) {
      tick(seconds);
      cluster.settle();
    }
  };
  const get = (kind, name) => world.objectsOf(kind).get(name);
  /** Changes these fields of a spec. */
  const edit = (kind, name, fields) =>
    cluster.apply(kind, get(kind, name).metadata, { ...get(kind, name).spec, ...fields });
  const editMetadata = (kind, name, fields) =>
    world.objectsOf(kind).set({ ...get(kind, name), metadata: { ...get(kind, name).metadata, ...fields } });
  /** Writes status, as an account server does. */
  const report = (kind, name, fields) =>
    world.objectsOf(kind).set({ ...get(kind, name), status: { ...get(kind, name).status, ...fields } });
  const editSecret = (name, data, fields = {}) => {
    const secret = world.secrets.get(name);
    world.secrets.set({ ...secret, data: { ...secret.data, ...data }, ...fields });
  };
  const keyring = (name) => readKeyring(world.secrets.get(name));
  const claims = (name) => decode(world.account(name).status.jwt, 'account');
  const record = (name) => ({ ...world.user(name).status.credential, publicKey: world.user(name).status.publicKey });
  const userClaims = (name) => decode(secretText(world.secrets.get(name), 'key.jwt'), 'user');
  /** What would be decided now. Nothing is carried out. */
  const plan = (kind, name) => PLANNERS.get(kind)(world, get(kind, name), now);

  return {
    ...{
      cluster,
      world,
      tick,
      pass,
      edit,
      editMetadata,
      report,
      editSecret,
      keyring,
      claims,
      record,
      userClaims,
      plan,
    },
    now: () => now,
    status: (kind, name) => get(kind, name).status,
    /** These two are of the last plan that was carried out. */
    reason: (kind, name) => cluster.planOf(kind, name).verdict.reason,
    verdict: (kind, name) => said(cluster.planOf(kind, name).verdict),
    events: (name) => cluster.events.filter(({ object }) => object === keyOf(name)).map(({ reason }) => reason),
    /** Whether a server with the shared account's JWT would admit the recorded JWT. */
    admits({ publicKey, iat, issuer }) {
      const signed = claims(SHARED);
      const { revocations = {} } = signed.nats;
      return accountTrusts(signed, issuer) && iat > Math.max(revocations[publicKey] ?? 0, revocations['*'] ?? 0);
    },
    rotate: (name, value = '1') => editMetadata(USER, name, { annotations: { [Annotation.rotate]: value } }),
    /** Removes an object with no plan seeing it go, as when its finalizer was taken off while no operator ran. */
    vanish: (kind, name) => world.objectsOf(kind).delete(name),
    /** The object as a restore from backup brings it: new, and without status. */
    restore(kind, name) {
      const { metadata, spec } = get(kind, name);
      world.objectsOf(kind).delete(name);
      cluster.apply(kind, metadata, spec);
    },
    /** Somebody else's Secret, from text. */
    putSecret(name, texts, type = 'Opaque') {
      const metadata = { ...name, uid: keyOf(name), resourceVersion: '1' };
      world.secrets.set({ metadata, type, data: encodeSecretData(texts) });
    },
    editState: (name, fields) =>
      editSecret(name, { 'state.json': base64(JSON.stringify({ ...keyring(name).state, ...fields })) }),
    /** The account's JWT with other claims. */
    resign(name, { nats = {}, ...fields } = {}, signer = keyring(ROOT).pair(world.operator(ROOT).status.signingKey)) {
      const before = claims(name);
      return encode({ ...before, ...fields, nats: { ...before.nats, ...nats } }, signer);
    },
    /** An account server reports one server, which by default runs with the present operator JWT. */
    connect(fields = {}) {
      const { jti, sub, nats } = decode(world.operator(ROOT).status.jwt, 'operator');
      const server = { name: 'n1', version: '2.15.3', operatorJwtId: jti, trustedKeys: [sub, ...nats.signing_keys] };
      report(OPERATOR, ROOT, { accountServer: { connected: true, servers: [{ ...server, ...fields }] } });
    },
    /** The server confirms the present JWTs of these accounts. */
    deliver(...names) {
      for (const name of names) {
        report(ACCOUNT, name, { delivery: { jwtId: claims(name).jti, servers: 1, confirmed: 1, summary: '1/1' } });
      }
    },
    /** From now on, plans are told that these writes keep failing. */
    refuse(...targets) {
      world.refusedWrite = (target) =>
        targets.includes(target) ? new Verdict('WriteRefused', 'Forbidden') : undefined;
    },
    /** Carries a user's plan out up to the write of its Secret, and no further. Returns the JWT that was written. */
    crashAfterSecret(name) {
      for (const effect of plan(USER, name).effects) {
        if (effect.action === 'addFinalizer') editMetadata(USER, name, { finalizers: [FINALIZER] });
        if (effect.action === 'writeStatus') world.objectsOf(USER).set({ ...get(USER, name), status: effect.status });
        if (effect.action !== 'writeSecret') continue;
        world.secrets.set(effect.secret);
        const { sub, iat, iss } = userClaims(name);
        return { publicKey: sub, iat, issuer: iss };
      }
      throw new Error('the plan writes no Secret');
    },
    /** What the steps of a user's plan are given now. */
    inputs(name = TENANT, observed = {}) {
      const object = world.user(name);
      return { world, user: object, now, observed: { ...observeUser(world, object, now), ...observed } };
    },
  };
}

export type Scene = ReturnType<typeof sceneOf>;
export const nothing = () => {};
export const said = ({ reason, message }) => `${reason}: ${message}`;
export const actions = ({ effects = [] }) => effects.map(({ action }) => action);
export const effectsOf = ({ effects = [] }, action) => effects.filter((effect) => effect.action === action);
/** A status whose Ready condition is false for this reason, which a person has to mend. */
export const stalled = (reason) => ({
  conditions: [
    { type: 'Ready', status: 'False', reason, message: '' },
    { type: 'Stalled', status: 'True', reason, message: '' },
  ],
});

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
