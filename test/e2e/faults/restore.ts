// A plain restore: an earlier copy with no uids, owners or status, while NATS keeps running.
import { copyCluster, restoreCopy } from '../core/support.ts';
import { refOf } from './actions.ts';
import { admittedBy } from './client.ts';
import { hasExpired } from './history.ts';
import type { Stage } from './stage.ts';

/** Returns what restores the copy. Both need a settled state, in which it is certain what has ended. */
export async function takeCopy({ t, model, history, faults }: Stage) {
  const copy = await copyCluster(t);
  const restoreModel = model.copy();
  const rotatedKeys = [...history.rotatedKeys];
  const jwtOf = (user: string) => {
    const secret: any = copy.find(({ kind, metadata }) => kind === 'Secret' && metadata.name === user);
    return secret && Buffer.from(secret.data['key.jwt'], 'base64').toString();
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
      const live = held && held.jwt === jwtOf(user) && !hasExpired(held) && model.entitlement(user);
      if (live && !history.isExternal(held) && !(await admittedBy(t.nats.server(), held.creds)))
        history.note('revoked credential restored');
    }
    await faults.resume();
  };
}
