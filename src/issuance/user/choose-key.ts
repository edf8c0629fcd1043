// Which key a user's next JWT is for.
import { Annotation } from '../../api/names.ts';
import { KeyPair } from '../../jwt/keys.ts';
import { secretNotFound } from '../keys/identity.ts';
import { claimUserKey } from '../keys/key-ownership.ts';
import type { Effect } from '../plan.ts';
import { readSecretContents } from '../revocation/observed-user.ts';
import { issuingPause } from '../revocation/paused-namespaces.ts';
import { MOST_PENDING, sameKey } from '../revocation/record.ts';
import type { UserInputs, UserRecord } from '../revocation/step.ts';
import { Verdict } from '../verdict.ts';
import { accountNotReady } from '../views/account-view.ts';
import type { Cause } from './reissue-policy.ts';
import { SEED_FIELD, type WantedUser } from './wanted.ts';

export interface ChosenKey {
  publicKey: string;
  /** Undefined where the workload keeps the seed. */
  key: KeyPair | undefined;
  effects: Effect[];
}

/** Each new key will need an entry in the revocation list, and the one that it replaces a place in status. */
function requireRoomForKey({ pending }: UserRecord, { view }: WantedUser, { user }: UserInputs): void {
  if (view.isSystemUser(user.metadata)) return;
  const pause = issuingPause(view.account, user.metadata.namespace);
  if (pause) throw pause;
  if (pending.length < MOST_PENDING) return;
  throw new Verdict(
    'IssuingPaused',
    'No new key is issued until the account has revoked the ones before it; see its Ready condition',
  );
}

function makeKey({ credential }: UserRecord, { view }: WantedUser, { world, user }: UserInputs): KeyPair {
  const seedRef = user.spec.keys?.identitySecretRef;
  if (seedRef) throw secretNotFound(user.metadata, seedRef, SEED_FIELD);
  // We derive keys only to be able to revoke a lost one, and an external account's users cannot be revoked.
  if (view.external) return KeyPair.generate('user');
  // The annotation is part of it: a rotation may have written its key and crashed, and the next must not repeat that key.
  const rotate = user.metadata.annotations?.[Annotation.rotate] ?? '';
  const derived = view.nextKey(user.metadata, credential && credential.publicKey + rotate);
  if (!derived) throw accountNotReady(view, 'cannot sign');
  const spent = view.revokedUpTo(derived.publicKey) > 0 || world.usersBy('publicKey', derived.publicKey).length > 0;
  return spent ? KeyPair.generate('user') : derived;
}

export function chooseKey(record: UserRecord, wanted: WantedUser, cause: Cause, inputs: UserInputs): ChosenKey {
  const { credential } = record;
  const { account, suppliedKey } = wanted;
  if (cause.newKey) requireRoomForKey(record, wanted, inputs);
  if (suppliedKey) {
    const { publicKey, pair } = suppliedKey;
    const ownsIt = credential && sameKey(credential, { account, publicKey }) && !credential.revoked;
    return {
      publicKey,
      key: pair,
      effects: ownsIt || wanted.view.external ? [] : claimUserKey(inputs.world, inputs.user, publicKey),
    };
  }
  const key = (cause.newKey ? undefined : readSecretContents(inputs).key) ?? makeKey(record, wanted, inputs);
  return { publicKey: key.publicKey, key, effects: [] };
}
