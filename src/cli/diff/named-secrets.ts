// Stand-ins for the Secrets that specs name.
import { ACCOUNT, IDENTITY_PROVIDER, OPERATOR } from '../../api/kinds.ts';
import { SecretKey } from '../../api/names.ts';
import { type ObjectName, type Secret, encodeSecretData, nameFromKey } from '../../api/objects.ts';
import { KeyPair } from '../../jwt/keys.ts';
import type { Path } from '../../jwt/problem.ts';
import { INPUT_VERSION, type MemoryWorld } from '../../memory-cluster/memory-world.ts';
import type { Manifest } from '../manifests/manifests.ts';
import { addProviderSecret, secretUses } from '../validate/stand-ins.ts';
import { WorkingSpec } from '../validate/working-spec.ts';

export function putSecret(
  world: MemoryWorld,
  { namespace, name }: ObjectName,
  type: string,
  data: Secret['data'],
): void {
  world.secrets.set({ metadata: { namespace, name, uid: '', resourceVersion: INPUT_VERSION }, type, data });
}

/** What is known to be in the Secret that this field names: a seed, or a JWT. */
export type Known = (path: Path) => string | undefined;

/**
 * Puts something of the right form wherever the spec names a Secret that the world lacks. Returns the spec to use, and
 * the Secrets whose contents had to be made up. `seedCopies` are left to the plans.
 */
export function provideNamedSecrets(
  world: MemoryWorld,
  object: Omit<Manifest, 'source'>,
  seedCopies: string[],
  known: Known = () => undefined,
): { spec: unknown; madeUp: string[] } {
  const { kind } = object;
  const working = new WorkingSpec({ ...object, source: { file: '', lineOf: () => 1 } });
  const madeUp: string[] = [];
  for (const use of secretUses(working)) {
    const { path, secret } = use;
    if (seedCopies.includes(secret)) continue;
    const name = nameFromKey(secret);
    const existing = world.secrets.get(name);
    if (kind === IDENTITY_PROVIDER && !existing) addProviderSecret(world, working, use);
    if (kind === IDENTITY_PROVIDER || path[1] === 'servers') continue;

    const isJwt = path.at(-1) === 'jwtSecretRef';
    const key = (working.valueAt([...path, 'key']) as string | undefined) ?? (isJwt ? SecretKey.jwt : SecretKey.seed);
    if (existing?.data[key] !== undefined) continue;
    let value = known(path);
    if (value === undefined) {
      madeUp.push(secret);
      // No JWT can be made up that fits the keys, so the operator makes its own.
      if (isJwt && working.omit(path)) continue;
      value = KeyPair.generate(kind === OPERATOR ? 'operator' : kind === ACCOUNT ? 'account' : 'user').seed;
    }
    putSecret(world, name, existing?.type ?? 'Opaque', { ...existing?.data, ...encodeSecretData({ [key]: value }) });
  }
  return { spec: working.spec, madeUp };
}
