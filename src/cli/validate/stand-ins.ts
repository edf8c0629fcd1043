// Secrets are seldom kept beside the manifests that name them, and `validate` has to get past that.
import { X509Certificate } from 'node:crypto';
import { rootCertificates } from 'node:tls';
import { ACCOUNT, IDENTITY_PROVIDER, OPERATOR, USER } from '../../api/kinds.ts';
import {
  SecretKey,
  calloutAccountName,
  calloutUserName,
  sentinelUserName,
  systemAccountName,
} from '../../api/names.ts';
import { type ObjectName, encodeSecretData, nameFromKey } from '../../api/objects.ts';
import { isObject } from '../../common/json.ts';
import { keyOf } from '../../common/object-key.ts';
import { MARK } from '../../issuance/callout/objects.ts';
import { KeyPair } from '../../jwt/keys.ts';
import type { Path } from '../../jwt/problem.ts';
import { INPUT_VERSION, type MemoryWorld } from '../../memory-cluster/memory-world.ts';
import { type Input, idOf } from '../manifests/manifests.ts';
import { valueAt } from '../manifests/yaml.ts';
import type { WorkingSpec } from './working-spec.ts';

export interface SecretUse {
  path: Path;
  /** `namespace/name`. */
  secret: string;
}

export function secretUses(working: WorkingSpec): SecretUse[] {
  // Most specs name none, and their text tells that sooner than a walk.
  return /[sS]ecretRef/.test(JSON.stringify(working.spec)) ? secretUsesAt(working, ['spec']) : [];
}

function secretUsesAt(working: WorkingSpec, path: Path): SecretUse[] {
  const value = working.valueAt(path);
  if (Array.isArray(value)) return value.flatMap((_, index) => secretUsesAt(working, [...path, index]));
  if (!isObject(value)) return [];
  if (/[sS]ecretRef$/.test(String(path.at(-1))) && typeof value.name === 'string') {
    return [{ path, secret: keyOf({ namespace: working.manifest.metadata.namespace, name: value.name }) }];
  }
  return Object.keys(value).flatMap((key) => secretUsesAt(working, [...path, key]));
}

/** A provider's Secret holds a CA, an issuer's keys or password hashes. Any of the right form will do. */
export function addProviderSecret(world: MemoryWorld, working: WorkingSpec, { path, secret }: SecretUse): void {
  const key = working.valueAt([...path, 'key']) as string | undefined;
  const hash = `$2a$04$${'.'.repeat(53)}`;
  const passwords = key === undefined ? { user: hash } : { [key]: `user:${hash}` };
  const ca = rootCertificates[0]!;
  const jwks = JSON.stringify({ keys: [new X509Certificate(ca).publicKey.export({ format: 'jwk' })] });
  const trust = path.at(-1) === 'jwksSecretRef' ? { [key ?? SecretKey.jwks]: jwks } : { [key ?? SecretKey.ca]: ca };
  const values = path[1] === 'passwords' ? passwords : trust;
  addSecret(world, secret, values);
}

function addSecret(world: MemoryWorld, secret: string, values: Record<string, string | undefined>): void {
  const metadata = { ...nameFromKey(secret), uid: '', resourceVersion: INPUT_VERSION };
  const data = { ...world.secrets.get(metadata)?.data, ...encodeSecretData(values) };
  world.secrets.set({ metadata, type: 'Opaque', data });
}

/**
 * The callout's account and users, which `kubectl get` prints with the rest. They name keys that only the
 * NatsOperator's Secret has. Left out, they are made again for the providers, with the keys that stand in.
 */
export function calloutObjects(specs: WorkingSpec[]): WorkingSpec[] {
  if (!specs.some(({ manifest }) => manifest.kind === IDENTITY_PROVIDER)) return [];
  const made = specs.flatMap((working) => {
    const { kind, metadata } = working.manifest;
    const [operator, tags] = [working.valueAt(['spec', 'operatorRef', 'name']), working.valueAt(['spec', 'tags'])];
    const marked = kind === ACCOUNT && Array.isArray(tags) && tags.includes(MARK);
    if (!marked || metadata.name !== calloutAccountName(String(operator))) return [];
    const users = [calloutUserName, sentinelUserName].map((nameFor) => nameFor(String(operator)));
    return [idOf(ACCOUNT, metadata), ...users.map((name) => idOf(USER, { ...metadata, name }))];
  });
  return specs.filter((working) => {
    const { kind, metadata } = working.manifest;
    if (!made.includes(idOf(kind, metadata))) return false;
    // A user that merely has such a name is a fault that has to stay in sight.
    const account = { ...metadata, name: String(working.valueAt(['spec', 'accountRef', 'name'])) };
    return kind === ACCOUNT || made.includes(idOf(ACCOUNT, account));
  });
}

/** The Secrets that accounts fill with a scope's seed, by `namespace/name`. The plans make them, so they need no stand-in. */
export function seedCopiesOf(objects: Iterable<{ metadata: ObjectName; spec: unknown }>): string[] {
  return [...objects].flatMap(({ metadata: { namespace }, spec }) => {
    const scopes = valueAt(spec, ['scopes']);
    const names = (Array.isArray(scopes) ? scopes : []).map((scope) => valueAt(scope, ['seedSecretName']));
    return names.filter((name) => typeof name === 'string').map((name) => keyOf({ namespace, name }));
  });
}

/** References to absent seeds are taken out, so that the plans make keys of their own in their place. */
export function useStandIns(input: Input, specs: WorkingSpec[], world: MemoryWorld): void {
  const rekeyed = new Set<WorkingSpec>();
  const seedCopies = seedCopiesOf(input.objects.values());
  for (const working of specs) {
    const { kind, source } = working.manifest;
    for (const { path, secret } of secretUses(working)) {
      if (input.secrets.has(secret) || seedCopies.includes(secret)) continue;
      const message = `Secret ${secret} is not in the input, so what it holds is not checked; see that it exists`;
      input.findings.add('warning', source, { path, message });
      if (kind === IDENTITY_PROVIDER) {
        addProviderSecret(world, working, { path, secret });
        continue;
      }
      if (working.valueAt(['spec', 'external'])) {
        addSecret(world, secret, {
          [String(working.valueAt([...path, 'key']) ?? SecretKey.seed)]: KeyPair.generate('account').seed,
        });
        continue;
      }
      // A reference beside a public key is a mistake that has to stay in sight.
      const holder = path[1] === 'scopes' ? path.slice(0, -1) : kind === ACCOUNT ? undefined : ['spec'];
      if (holder && working.valueAt([...holder, 'publicKey'])) continue;
      working.omit(path);
      if (path[1] !== 'servers') rekeyed.add(working);
    }
  }

  // What was signed elsewhere names the real keys, and cannot be held against stand-ins.
  const accounts = [...rekeyed].filter(({ manifest }) => manifest.kind === ACCOUNT);
  const accountNames = new Set(accounts.map(({ manifest }) => keyOf(manifest.metadata)));
  for (const working of specs) {
    const { kind, metadata } = working.manifest;
    if (kind === OPERATOR) {
      const name = working.valueAt(['spec', 'systemAccountRef', 'name']) ?? systemAccountName(metadata.name);
      const systemIsRekeyed = accountNames.has(keyOf({ ...metadata, name: String(name) }));
      if (systemIsRekeyed) working.omit(['spec', 'system_account']);
      if (systemIsRekeyed || rekeyed.has(working)) working.omit(['spec', 'keys', 'jwtSecretRef']);
    }
    const imports = accounts.length > 0 ? working.valueAt(['spec', 'imports']) : undefined;
    for (const index of Array.isArray(imports) ? imports.keys() : [])
      working.remove(['spec', 'imports', index, 'token']);
  }
}
