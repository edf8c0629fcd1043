// The difference between a backup and a cluster, and what to write because of it. No I/O.
import type { NatsAccount } from '../../api/account.ts';
import type { NatsIdentityProvider } from '../../api/identity-provider.ts';
import { SecretKey } from '../../api/names.ts';
import { type ConfigMap, type Secret, keyOf, referenceFrom, secretText } from '../../api/objects.ts';
import type { OperatorStatus } from '../../api/operator.ts';
import { readTombstone } from '../../api/tombstone.ts';
import type { NatsUser } from '../../api/user.ts';
import { latestOf } from '../../issuance/account/ledger.ts';
import { signedClaims } from '../../issuance/account/signed.ts';
import { isBuried } from '../../issuance/account/tombstone.ts';
import { same } from '../../issuance/compare.ts';
import { readKeyring } from '../../issuance/keyring.ts';
import { recordedCredential } from '../../issuance/user/record.ts';
import type { Evidence } from './evidence.ts';
import { ownSecretName, planSecrets } from './secrets.ts';
import { type AccountSince, type Doubt, accountDoubt, providerDoubt, unsignedRevocations, userDoubt } from './since.ts';
import { type Contents, type SavedObject, labelOf } from './snapshot.ts';
import { type Action, type RestorePlan, type Step, isRestoring, writes } from './steps.ts';

export interface Wishes {
  /** As `labelOf` gives them. */
  revive: Set<string>;
  reviveUncertain: boolean;
}

function keyIn(secret: Secret | undefined): string | undefined {
  return secret && (readKeyring(secret).identity?.publicKey ?? secretText(secret, SecretKey.publicKey)?.trim());
}

function compareObject(backup: Contents, target: Contents, wanted: SavedObject): Step<SavedObject> {
  const { kind, metadata, spec, status } = wanted;
  const existing = target.twinOf(wanted);
  const step = (action: Action, ...details: string[]): Step<SavedObject> => ({
    kind,
    namespace: metadata.namespace,
    name: metadata.name,
    action,
    details,
    wanted,
    existing,
  });
  const secretName = ownSecretName(wanted);
  const [saved, found] = [backup, target].map((source) => secretName && source.secret(secretName));
  const key = status.publicKey ?? keyIn(saved);
  const otherKey = [existing?.status.publicKey, keyIn(found)].find((each) => key && each && each !== key);
  if (existing?.metadata.deletionTimestamp) return step('conflict', 'it is being deleted; wait until it is gone');
  if (kind === 'NatsUser' && existing && otherKey && !isRestoring(existing))
    return step('keep', `it has another key, ${otherKey}`);
  if (otherKey && !isRestoring(existing))
    return step('conflict', `the cluster has the key ${otherKey}, and the backup ${key}`);
  if (saved && found && saved.type !== found.type)
    return step('conflict', `Secret ${keyOf(found.metadata)} belongs to something else`);
  if (!existing) return step('create');
  if (isRestoring(existing) || (status.publicKey && !existing.status.publicKey)) return step('complete');
  return same(spec, existing.spec) ? step('unchanged') : step('keep', 'its spec differs from the backup');
}

function holdBack(
  steps: Step<SavedObject>[],
  backup: Contents,
  target: Contents,
  evidence: Evidence,
  wishes: Wishes,
  now: number,
): void {
  const consider = (step: Step<SavedObject>, doubt: Doubt | undefined): void => {
    // An object that an interrupted run has made was asked for then.
    if (!doubt || !writes(step) || isRestoring(step.existing)) return;
    const asked = wishes.revive.has(labelOf(step.wanted)) || (wishes.reviveUncertain && !doubt.certain);
    if (asked) step.details.push(`revived as asked, although ${doubt.why}`);
    else Object.assign(step, { action: 'hold', certain: doubt.certain, details: [doubt.why] });
  };
  const unsigned = unsignedRevocations(backup, now);
  const accounts = new Map<string, { step: Step<SavedObject>; since?: AccountSince }>();
  for (const step of steps.filter(({ kind }) => kind === 'NatsAccount')) {
    const account = step.wanted as unknown as NatsAccount;
    const key = account.status.publicKey ?? '';
    const known = evidence.accounts.get(keyOf(step));
    consider(step, accountDoubt(account, known));
    const newest = known?.jwts[0]?.claims;
    const saved = signedClaims(account);
    const savedAt = saved?.iat ?? 0;
    const waiting = [
      ...(unsigned.get(key) ?? []),
      ...(target.find('NatsAccount', step)?.status.pendingRevocations ?? []),
    ];
    const revocations = latestOf(
      ...(known?.jwts ?? []).filter(({ claims }) => claims.iat >= savedAt).map(({ claims }) => claims.nats.revocations),
      ...waiting.map(({ publicKey, upTo }) => ({ [publicKey]: upTo })),
    );
    const entry = { step, since: newest && { saved, newest, revocations, changed: newest.iat > savedAt } };
    accounts.set(keyOf(step), entry).set(key, entry);
  }
  for (const step of steps.filter(({ kind }) => kind === 'NatsUser' || kind === 'NatsIdentityProvider')) {
    const user = step.wanted as unknown as NatsUser;
    const key = step.kind === 'NatsUser' ? recordedCredential(user.status)?.account : undefined;
    const named = accounts.get(keyOf(referenceFrom(user.metadata, user.spec.accountRef)));
    // Another object may name the same key.
    const account = key && named?.step.wanted.status.publicKey !== key ? (accounts.get(key) ?? named) : named;
    if (writes(step) && account?.step.action === 'hold') {
      Object.assign(step, { action: 'hold', certain: account.step.certain, details: ['its account is held back'] });
    } else if (step.kind === 'NatsUser') {
      const since = key && !accounts.has(key) ? undefined : account?.since;
      const unknown =
        key && !since ? { certain: false, why: 'its account is not in the backup, so it was not checked' } : undefined;
      consider(step, userDoubt(user, since, now) ?? unknown);
      const isOperators = user.metadata.ownerReferences?.some(({ kind }) => kind === 'NatsOperator');
      if (step.action === 'hold' && isOperators) step.details.push('the operator makes a new one by itself');
    } else {
      consider(step, providerDoubt(step.wanted as unknown as NatsIdentityProvider, account?.since));
    }
  }
}

function planTombstones(
  backup: Contents,
  target: Contents,
  evidence: Evidence,
  steps: Step<SavedObject>[],
): Step<ConfigMap>[] {
  const present = new Map(target.snapshot.tombstones.map((each) => [keyOf(each.metadata), each]));
  const revived = new Set(steps.filter(writes).map(({ wanted }) => wanted.status.publicKey));
  return backup.snapshot.tombstones.map((wanted) => {
    const { namespace, name } = wanted.metadata;
    const existing = present.get(keyOf(wanted.metadata));
    const account = readTombstone(wanted)?.account;
    const known = evidence.tombstones.get(keyOf(wanted.metadata));
    const newest = known?.jwts[0]?.claims;
    // It would delete the account again, and might erase its streams.
    const isBack = (newest && !isBuried(newest)) || revived.has(account);
    const objection = known ? isBack && 'the account has come back since' : 'no NatsOperator beside it has signed it';
    const details = objection && !existing ? [`not restored, because ${objection}`] : [];
    return {
      kind: 'ConfigMap',
      namespace,
      name,
      action: existing ? 'unchanged' : objection ? 'keep' : 'create',
      details,
      wanted,
      existing,
    };
  });
}

/** Labels grant access, so a namespace that already holds objects of ours keeps its own. */
function planNamespaces(backup: Contents, target: Contents): RestorePlan['namespaces'] {
  const inUse = new Set(
    target.snapshot.objects.filter(({ status }) => status.publicKey).map(({ metadata }) => metadata.namespace),
  );
  return Object.entries(backup.snapshot.namespaces).map(([name, labels]) => {
    const existing = Object.hasOwn(target.snapshot.namespaces, name) ? target.snapshot.namespaces[name] : undefined;
    const differing = Object.keys(labels).filter((key) => existing && existing[key] !== labels[key]);
    const added = inUse.has(name) ? [] : differing.filter((key) => existing?.[key] === undefined);
    const details = differing.map(
      (key) => `the label ${key}=${labels[key]} is ${added.includes(key) ? 'added' : 'not set'}`,
    );
    const action = !existing ? 'create' : added.length > 0 ? 'complete' : differing.length > 0 ? 'keep' : 'unchanged';
    const wanted = existing ? Object.fromEntries(added.map((key) => [key, labels[key] ?? ''])) : labels;
    return { kind: 'Namespace', namespace: '', name, action, details, wanted, existing };
  });
}

/** The servers' versions decide what auth.conf may hold, and an old server does not start on the wrong one. */
function lastKnownServers({ accountServer }: OperatorStatus): Pick<OperatorStatus, 'accountServer'> {
  if (!accountServer?.servers) return {};
  const message = 'No account server has reported since the restore.';
  return { accountServer: { ...accountServer, connected: false, message } };
}

export const findConflicts = (backup: Contents, target: Contents): Step[] =>
  backup.snapshot.objects
    .map((object) => compareObject(backup, target, object))
    .filter(({ action }) => action === 'conflict');

export function planRestore(
  backup: Contents,
  target: Contents,
  evidence: Evidence,
  wishes: Wishes,
  now: number,
): RestorePlan {
  const objects = backup.snapshot.objects.map((object) => compareObject(backup, target, object));
  holdBack(objects, backup, target, evidence, wishes, now);
  const secrets = planSecrets(objects, backup, target, evidence, now);
  for (const step of objects.filter(writes)) {
    const { status } = step.wanted;
    const account = step.kind === 'NatsAccount' ? evidence.accounts.get(keyOf(step)) : undefined;
    const newer = step.kind === 'NatsOperator' ? evidence.newerOperators.get(keyOf(step)) : account?.jwts[0];
    // Reports are about another time, and conditions about another object's generations.
    const stale = [
      'conditions',
      'observedGeneration',
      'delivery',
      'streams',
      'accountServer',
      !account?.present && 'deliveredKeys',
    ];
    const lasting = Object.fromEntries(Object.entries(status).filter(([field]) => !stale.includes(field)));
    step.wanted = {
      ...step.wanted,
      status: { ...lasting, ...lastKnownServers(status), jwt: newer?.jwt ?? status.jwt },
    };
  }
  return {
    namespaces: planNamespaces(backup, target),
    secrets,
    tombstones: planTombstones(backup, target, evidence, objects),
    objects,
  };
}
