import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { USER } from '../../api/kinds.ts';
import { Annotation } from '../../api/names.ts';
import { isTrue } from '../../api/status.ts';
import { formatOptionalTime } from '../../api/units.ts';
import type { NatsUser } from '../../api/user.ts';
import { keyOf } from '../../common/object-key.ts';
import { secretNameOf } from '../../issuance/views/user-secret.ts';
import { withCluster } from '../cluster.ts';
import { CommandError, ExitCode } from '../failure.ts';
import type { InspectFlags } from '../flags.ts';
import { readinessOf } from '../inspect/readiness.ts';
import { print, printJson, progress, shown } from '../terminal.ts';

export interface RotateFlags extends InspectFlags {
  /** Seconds. */
  timeout: number;
  waitRevoked?: boolean;
}

const POLL_MS = 200;

/** Checked first, because a request that cannot be met now would be met at some surprising time later. */
function obstacle(user: NatsUser): string | undefined {
  const { metadata, spec, status } = user;
  const { reason, message } = readinessOf(user);
  if (metadata.deletionTimestamp) return 'it is being deleted';
  if (spec.publicKey) return 'its key comes from spec.publicKey; change it there';
  if (spec.keys?.identitySecretRef) return 'its key comes from spec.keys.identitySecretRef; change it there';
  if (spec.suspend) return 'spec.suspend is set; remove it first';
  if (!status.publicKey) return `it has no key yet: ${message}`;
  return isTrue(status, 'Stalled') && !['Revoked', 'NotObserved'].includes(reason) ? message : undefined;
}

export function runRotate(who: string, flags: RotateFlags): Promise<number> {
  return withCluster(flags, async (cluster) => {
    const name = cluster.nameOf(who);
    const label = `NatsUser ${keyOf(name)}`;
    let user = await cluster.require<NatsUser>(USER, name);
    const refusal = obstacle(user);
    if (refusal) throw new CommandError(`${label} cannot be rotated: ${refusal}`, ExitCode.negative);
    const previousKey = user.status.publicKey;
    const request = `${new Date().toISOString()}-${randomBytes(4).toString('hex')}`;
    const patch = { metadata: { annotations: { [Annotation.rotate]: request } } };
    await cluster.client.mergePatch(USER, name.namespace, name.name, patch);

    const pendingUntil = ({ status }: NatsUser): number | undefined =>
      status.pendingRevocations?.findLast(({ publicKey }) => publicKey === previousKey)?.due;
    const awaited = ({ metadata, status }: NatsUser): string | undefined => {
      // Somebody else's later request serves as well as ours.
      const handled = [request, metadata.annotations?.[Annotation.rotate]].includes(status.lastHandledRotate ?? '');
      const { ready, message } = readinessOf(user);
      if (!handled || status.publicKey === previousKey) {
        return `the request stands, but is not carried out yet (${ready ? 'is the operator running?' : message})`;
      }
      if (!ready) return `it has a new key, but is not ready: ${message}`;
      return flags.waitRevoked && pendingUntil(user) !== undefined ? 'the old key is not revoked yet' : undefined;
    };
    const started = performance.now();
    const waiting = progress('Seconds waited for the operator');
    for (;;) {
      user = await cluster.require<NatsUser>(USER, name);
      const open = awaited(user);
      if (!open) break;
      const waited = (performance.now() - started) / 1000;
      if (waited >= flags.timeout) throw new CommandError(`${label}: ${open}`, ExitCode.negative);
      waiting.update(Math.floor(waited), flags.timeout);
      await sleep(POLL_MS);
    }
    waiting.finish();

    const { publicKey } = user.status;
    const secret = secretNameOf(user).name;
    const revokedAt = formatOptionalTime(pendingUntil(user));
    if (flags.output === 'json') {
      printJson({ ...name, publicKey, previousKey, secret, previousValidUntil: revokedAt });
    } else {
      print(shown(`${label} has the new key ${publicKey}, in Secret ${secret}.`));
      print(shown(`The old key ${previousKey} ${revokedAt ? `works until ${revokedAt}` : 'is revoked'}.`));
    }
    return ExitCode.ok;
  });
}
