// Compares the objects and the users' Secrets with the model.
import { type KubeObject, conditionsOf } from '../../testbed/index.ts';
import { refOf } from './actions.ts';
import { hasExpired, isScoped } from './history.ts';
import { ACCOUNT_DELETED, EXTERNAL } from './model.ts';
import type { Oracle } from './oracle.ts';

const KINDS = ['NatsOperator', 'NatsAccount', 'NatsUser', 'NatsAccountRule', 'NatsIdentityProvider'];

const isReady = (object: KubeObject) => conditionsOf(object).some((c) => c.type === 'Ready' && c.status === 'True');

/** `wanted` is undefined where both are right. */
const compareReady = (object: KubeObject, wanted: boolean | undefined) =>
  isReady(object) === (wanted ?? isReady(object))
    ? []
    : [`${object.kind} ${object.metadata.name} is ${wanted ? 'not ' : ''}Ready.`];

export async function compareObjects(oracle: Oracle) {
  const problems: string[] = [];
  for (const object of await oracle.t.list(...KINDS)) problems.push(...(await compareObject(oracle, object)));
  return problems;
}

async function compareObject(oracle: Oracle, object: KubeObject) {
  const { t, model, history } = oracle;
  const { kind, metadata, status } = object;
  const { name, deletionTimestamp, finalizers, generation } = metadata;
  const account = model.accounts.get(name);
  if (deletionTimestamp) return [`${kind} ${name} is held by ${finalizers}.`];
  if (status?.observedGeneration !== generation) return [`${kind} ${name} is not observed.`];
  if (kind === 'NatsAccountRule') return [];
  if (kind === 'NatsUser') return model.users.has(name) ? compareUser(oracle, object) : [];
  if (kind === 'NatsIdentityProvider') {
    return compareReady(object, account && model.isStuck(name) ? undefined : Boolean(account?.scope));
  }
  if (EXTERNAL.includes(name)) return compareReady(object, true);
  // After a restore, an account's first status may only say that it waits for its NatsOperator.
  if (!status.publicKey) return [`${kind} ${name} shows no key.`];
  history.noteIdentity(name, status.publicKey);
  history.noteIdentity(name, (await t.secret(object))['key.pub']!);
  if (!account || model.isStuck(name)) return compareReady(object, !account);
  const resolved =
    account.imports.every((other) => model.accounts.has(other) && model.carries(other, name)) &&
    (account.reads === null || model.shares(account.reads, name));
  return compareReady(object, resolved ? true : undefined);
}

async function compareUser(oracle: Oracle, object: KubeObject) {
  const { t, model, history, hosting } = oracle;
  const { name } = object.metadata;
  const entitlement = model.entitlement(name);
  const last = history.of(name).at(-1);
  if (isReady(object) !== Boolean(entitlement)) return compareReady(object, Boolean(entitlement));
  if (!entitlement) return compareLastGood(oracle, name);
  const secret = await t.find(refOf('Secret', name));
  const { ownKey } = model.users.get(name)!;
  const held = Buffer.from(secret?.data[ownKey === null ? 'user.creds' : 'key.jwt'] ?? '', 'base64').toString();
  if (!last || held !== (ownKey === null ? last.creds : last.jwt))
    return [`The Secret of ${name} does not hold the last credential written.`];
  const { account, scoped, subjects, ttl } = entitlement;
  const { admit, because } = oracle.expectation(last);
  const rightKey =
    ownKey === null ? !history.ownKeys.has(last.key) : last.key === history.ownKeys.publicKey(name, ownKey);
  // A longer ttl takes effect at the next renewal.
  const rightEnd = ttl === Infinity ? last.exp === Infinity : last.exp <= Date.now() / 1000 + ttl;
  const given = EXTERNAL.includes(account) && hosting.signingKey(account, model.accounts.get(account)!.signingKey);
  return [
    !admit && `The Secret of ${name} holds a credential that must not work: ${because}.`,
    !rightKey && `${name} does not have the key that its spec asks for.`,
    !rightEnd && `${name} has the ttl ${ttl}, and a JWT that ends at ${last.exp}.`,
    history.rotatedKeys.has(last.key) && `${name} still has a key from before its rotation.`,
    history.accountOf(last) !== account && `${name} is not in account ${account}.`,
    isScoped(last) !== scoped && `${name} is ${scoped ? 'not ' : ''}scoped.`,
    given && last.signer !== given.publicKey && `${name} is not signed by the key that ${account} was given.`,
    given && String(last.subjects) !== String(subjects) && `${name} may publish to ${last.subjects}, not ${subjects}.`,
  ].filter((problem) => problem !== false);
}

async function compareLastGood({ t, model, history }: Oracle, name: string) {
  const last = history.of(name).at(-1);
  if (!last) return [];
  const account = history.accountOf(last)!;
  const barrier = model.barrier(account, name, isScoped(last));
  if (history.isExternal(last)) {
    const withdrawn = barrier !== undefined && barrier !== ACCOUNT_DELETED;
    return withdrawn && (await t.find(refOf('Secret', name))) ? [`${name} is withdrawn, and has a Secret.`] : [];
  }
  const stays = !barrier && !history.shaken.has(name) && !history.interim.wasBeyondCeiling(account, last);
  const stranded = stays && !hasExpired(last) && history.rotatedKeys.has(last.signer);
  return stranded ? [`${name} was left on a rotated signing key.`] : [];
}
