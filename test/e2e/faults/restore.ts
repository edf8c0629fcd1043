// A plain restore: an earlier copy with no uids, owners or status, while NATS keeps running.
import { copyCluster, restoreCopy } from '../core/support.ts';
import { refOf } from './actions.ts';
import { admittedBy } from './client.ts';
import { type Credential, hasExpired, signersOf } from './history.ts';
import type { Stage } from './stage.ts';

/** Returns what restores the copy. Both need a settled state, in which it is certain what has ended. */
export async function takeCopy({ t, model, history, actions, faults, oracle }: Stage) {
  const copy = await copyCluster(t);
  const restoreModel = model.copy();
  const rotatedKeys = [...history.rotatedKeys];
  const jwtOf = (user: string) => {
    const secret: any = copy.find(({ kind, metadata }) => kind === 'Secret' && metadata.name === user);
    return secret && Buffer.from(secret.data['key.jwt'], 'base64').toString();
  };

  /** With no owner and no status, only its JWT's signer shows that a Secret is a user's. */
  const isRecognisable = (held: Credential) => {
    const name = history.accountOf(held) ?? '';
    const account = model.accounts.get(name);
    if (!account) return false;
    if (!history.isExternal(held)) return signersOf(jwtOf(name)).includes(held.signer);
    const given = oracle.hosting.signingKey(name, account.signingKey);
    return model.users.get(held.user)!.account === name && held.signer === given.publicKey;
  };

  return async () => {
    await faults.cause({ do: 'down' });
    await restoreCopy(t, copy);
    restoreModel();
    history.rewound();
    history.rotatedKeys.clear();
    for (const key of rotatedKeys) history.rotatedKeys.add(key);
    history.uids.clear();
    for (const user of model.users.keys()) {
      history.restoreUser(user, (await t.get(refOf('NatsUser', user))).metadata.uid, jwtOf(user));
      const held = history.of(user).at(-1);
      // The remedy that `SecretNotOurs` would name.
      if (held && !isRecognisable(held)) await actions.make({ do: 'loseSecret', name: user });
      const live = held && held.jwt === jwtOf(user) && !hasExpired(held) && model.entitlement(user);
      if (live && !history.isExternal(held) && !(await admittedBy(t.nats.server(), held.creds)))
        history.note('revoked credential restored');
    }
    await faults.resume();
  };
}
