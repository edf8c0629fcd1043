// Which Secrets a restore writes, and with what in them.
import type { NatsAccount } from '../../api/account.ts';
import { SecretType } from '../../api/names.ts';
import { type ObjectName, type Secret, nameFromKey } from '../../api/objects.ts';
import type { NatsUser } from '../../api/user.ts';
import { same } from '../../common/equality.ts';
import { keyOf } from '../../common/object-key.ts';
import { readKeyring } from '../../issuance/keys/keyring.ts';
import { recordedCredential } from '../../issuance/revocation/record.ts';
import { operatorClaims } from '../../issuance/views/operator-view.ts';
import { secretNameOf } from '../../issuance/views/user-secret.ts';
import { carryOver } from './carry-over.ts';
import { type Evidence, operatorNameIn } from './evidence.ts';
import { unsignedRevocations } from './since.ts';
import { type Contents, type SavedObject, isOurSecret, referencedSecrets } from './snapshot.ts';
import { type Action, type Step, isRestoring, writes } from './steps.ts';

export function ownSecretName(object: SavedObject): ObjectName | undefined {
  if (object.kind === 'NatsUser') return secretNameOf(object as unknown as NatsUser);
  return object.kind === 'NatsOperator' || object.kind === 'NatsAccount' ? object.metadata : undefined;
}

export function planSecrets(
  steps: Step<SavedObject>[],
  backup: Contents,
  target: Contents,
  evidence: Evidence,
  now: number,
): Step<Secret>[] {
  const owners = new Map<string, Step<SavedObject>>();
  const needed = new Set<string>();
  const outdated = new Set([...evidence.newerOperators.keys()].map((key) => nameFromKey(key).namespace));
  for (const step of steps) {
    const name = ownSecretName(step.wanted);
    const owner = name && owners.get(keyOf(name));
    // Two objects can name one Secret, which is then that of the one with a key.
    if (name && !owner?.wanted.status.publicKey) owners.set(keyOf(name), step);
    if (step.action !== 'hold') for (const each of referencedSecrets(step.wanted)) needed.add(keyOf(each));
    if (step.kind !== 'NatsAccount') continue;
    const account = step.wanted as unknown as NatsAccount;
    const newest = evidence.accounts.get(keyOf(step))?.jwts[0]?.jwt;
    if (step.action === 'hold' || newest !== account.status.jwt)
      outdated.add(operatorNameIn(backup, account).namespace);
  }
  const unsigned = unsignedRevocations(backup, now);

  return backup.snapshot.secrets.flatMap((saved): Step<Secret>[] => {
    const { namespace, name } = saved.metadata;
    const owner = owners.get(keyOf(saved.metadata));
    const existing = target.secret(saved.metadata);
    const step = (action: Action, wanted = saved, ...details: string[]): Step<Secret>[] => [
      { kind: 'Secret', namespace, name, action, details, wanted, existing },
    ];
    // These two are made from JWTs and keys, so one that is behind is left for the operator to write.
    const derived = saved.type === SecretType.configuration || saved.type === SecretType.login;
    if (derived && outdated.has(namespace)) return [];
    if (owner?.action === 'hold' || owner?.action === 'conflict') return [];
    if (!isOurSecret(saved) && !needed.has(keyOf(saved.metadata))) return [];
    if (owner?.kind === 'NatsUser' && !existing && !writes(owner)) {
      const [then, live] = [owner.wanted, owner.existing].map((user) =>
        recordedCredential((user as unknown as NatsUser).status),
      );
      if (live?.revoked ?? (then?.publicKey !== live?.publicKey || then?.iat !== live?.iat)) return [];
    }
    if (owner?.kind === 'NatsAccount' && saved.type === SecretType.account && (!existing || writes(owner))) {
      const account = owner.wanted as unknown as NatsAccount;
      const key = account.status.publicKey ?? '';
      const operator = backup.find('NatsOperator', operatorNameIn(backup, account));
      const strict = operator && operatorClaims(operator)?.nats.strict_signing_key_usage;
      const secret = existing ?? saved;
      const { data, changes } = carryOver({
        account,
        secret,
        jwts: evidence.accounts.get(keyOf(owner))?.jwts ?? [],
        pending: unsigned.get(key) ?? [],
        now,
        // The account server has to get in before it can tell the servers of a new key.
        identityMayStandIn: operator?.status.systemAccount === key && !strict,
      });
      owner.details.push(...changes);
      return step(!existing ? 'create' : same(data, existing.data) ? 'unchanged' : 'complete', { ...secret, data });
    }
    if (!existing)
      return step('create', owner?.kind === 'NatsOperator' ? withoutDroppedKeys(saved, evidence, owner) : saved);
    if (isRestoring(existing)) return step('complete');
    return same(saved.data, existing.data)
      ? step('unchanged')
      : step('keep', saved, 'its data differs from the backup');
  });
}

/** Status gets the newer JWT, which makes the operator take its list of keys. Until then, no dropped key may sign. */
function withoutDroppedKeys(secret: Secret, evidence: Evidence, owner: Step<SavedObject>): Secret {
  const newer = evidence.newerOperators.get(keyOf(owner));
  if (!newer) return secret;
  owner.details.push(
    'the servers run with a newer operator JWT; compare the keys in the restored spec before you restart them',
  );
  const listed = newer.claims.nats.signing_keys ?? [];
  const dropped = (readKeyring(secret).state?.keys ?? []).filter(({ publicKey }) => !listed.includes(publicKey));
  owner.details.push(
    ...dropped.map(({ publicKey }) => `the signing key ${publicKey} was dropped since, so its seed is left out`),
  );
  const kept = Object.entries(secret.data).filter(
    ([key]) => !dropped.some(({ publicKey }) => key.startsWith(publicKey)),
  );
  return { ...secret, data: Object.fromEntries(kept) };
}
