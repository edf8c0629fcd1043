// The difference between a backup and a cluster, and what to write because of it. No I/O.
import { SecretKey } from '../../api/names.ts';
import { type ConfigMap, type Secret, secretText } from '../../api/objects.ts';
import type { OperatorStatus } from '../../api/operator.ts';
import { readTombstone } from '../../api/tombstone.ts';
import { same } from '../../common/equality.ts';
import { keyOf } from '../../common/object-key.ts';
import { readKeyring } from '../../issuance/keys/keyring.ts';
import { isTombstoneJwt } from '../../issuance/revocation/tombstone.ts';
import type { Evidence } from './evidence.ts';
import { type ReviveOptions, holdBack } from './hold-back.ts';
import { isMarked, managerBeside } from './ownership.ts';
import { ownSecretName, planSecrets } from './secrets.ts';
import type { Contents, SavedObject } from './snapshot.ts';
import { type Action, type RestorePlan, type Step, isRestoring, writes } from './steps.ts';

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
    const isBack = (newest && !isTombstoneJwt(newest)) || revived.has(account);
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
    const live = target.snapshot.namespaceOwners?.[name];
    const unfinished = added.length > 0 || isMarked(live);
    const action = !existing ? 'create' : unfinished ? 'complete' : differing.length > 0 ? 'keep' : 'unchanged';
    const wanted = existing ? Object.fromEntries(added.map((key) => [key, labels[key] ?? ''])) : labels;
    const { namespaceOwners, objects } = backup.snapshot;
    const likelyManager = namespaceOwners
      ? undefined
      : managerBeside(objects.map(({ metadata }) => metadata).filter(({ namespace }) => namespace === name));
    const ownership = { saved: { ...namespaceOwners?.[name], labels }, likelyManager, annotations: live?.annotations };
    return { kind: 'Namespace', namespace: '', name, action, details, wanted, existing, ...ownership };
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
  reviving: ReviveOptions,
  now: number,
): RestorePlan {
  const objects = backup.snapshot.objects.map((object) => compareObject(backup, target, object));
  holdBack(objects, backup, target, evidence, reviving, now);
  const secrets = planSecrets(objects, backup, target, evidence, now);
  for (const step of objects.filter(writes)) {
    const { status } = step.wanted;
    const account = step.kind === 'NatsAccount' ? evidence.accounts.get(keyOf(step)) : undefined;
    const newer = step.kind === 'NatsOperator' ? evidence.newerOperators.get(keyOf(step)) : account?.jwts[0];
    // Reports are about another time, and conditions about another object's generations. Written back, what the
    // servers held or had in use then would be acted on as if it were so now.
    const stale = [
      'conditions',
      'observedGeneration',
      'delivery',
      'streams',
      'serverJwt',
      'unrecordedCredentials',
      'lineage',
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
