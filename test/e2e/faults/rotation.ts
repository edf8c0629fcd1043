// What an account whose keys rotate on a schedule has to show before that schedule ends.
import { eventually } from '../../testbed/index.ts';
import { signersOf } from './history.ts';
import { probeOf } from './model.ts';
import type { Stage } from './stage.ts';

/** Keys that are old already go at once. So only one that was made since shows that the operator keeps time. */
export async function awaitRotated({ t, history, faults, timeout }: Stage, account: string) {
  await faults.heal();
  const check = () => {
    const earlier = history.scheduled.get(account)!;
    const key = history.identities.get(account)!;
    const listed = t.nats.servers.flatMap((server) => signersOf(server.storedJwt(key)!));
    const signers = history.of(probeOf(account)).map(({ signer }) => signer);
    const madeSince = signers.filter((signer) => !earlier.includes(signer));
    return !earlier.some((signer) => listed.includes(signer)) && madeSince.some((signer) => !listed.includes(signer));
  };
  await eventually(check, { what: `the keys of ${account} to rotate twice and leave the servers`, timeout });
  for (const key of history.scheduled.get(account)!) history.rotatedKeys.add(key);
  history.note('rotated on schedule');
}
