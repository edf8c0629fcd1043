// A NatsAccount that yields the claims of an nsc account again.
import type { AccountSpec, ScopeSpec } from '../../../api/account.ts';
import { ACCOUNT } from '../../../api/kinds.ts';
import { compact } from '../../../issuance/compare.ts';
import type { AccountClaims, Import, UserScope } from '../../../jwt/claims.ts';
import { readable } from '../../../jwt/error.ts';
import { quote } from '../../../jwt/problem.ts';
import { activationFault, exportFor } from '../../../jwt/sharing.ts';
import { decodeUnverified } from '../../../jwt/token.ts';
import type { Conversion } from '../conversion.ts';
import { Names } from '../object-names.ts';
import { type AdoptedKeys, adoptKeys, signingSpecs } from './adopted-keys.ts';
import { exportSpec, knownClaims, lifetimeSpec, limitsSpec, permissionsSpec, rightsSpec } from './claims.ts';
import type { Seeds } from './seeds.ts';
import { type StoredAccount, nameOf } from './store.ts';

export interface Adoption {
  out: Conversion;
  seeds: Seeds;
  operator: string;
  strict: boolean;
  /** By public key. */
  accounts: ReadonlyMap<string, AccountClaims>;
  now: number;
}

export interface AdoptedAccount extends StoredAccount {
  name: string;
  spec: AccountSpec;
  /** By signing key. `name` is undefined where the seed is missing, so that no NatsUser can use the scope. */
  scopes: ReadonlyMap<string, { name: string | undefined; claims: UserScope }>;
}

/** Why the server ignores this import today. Kept, it would hold the account back from Ready for good. */
function whyDead({ accounts, now }: Adoption, entry: Import): string | undefined {
  const exporter = accounts.get(entry.account);
  if (!exporter) return undefined;
  const offered = exportFor(exporter, entry);
  if (!offered) return `${quote(nameOf(exporter))} does not export it`;
  if (!offered.token_req || offered.account_token_position) return undefined;
  const token = readable(() => decodeUnverified(entry.token ?? '', 'activation'));
  if (!token) return entry.token ? undefined : 'it has no activation token';
  const fault = activationFault(exporter, offered, token, now);
  return fault && `its activation ${fault}`;
}

function scopeSpec(
  { key, role = '', description, template = {} }: UserScope,
  name: string,
  keys: AdoptedKeys,
): ScopeSpec {
  const secretRef = keys.reference(key);
  return {
    name,
    // Even an empty role is kept: the server closes a scope's connections at any change to it.
    role: role === name ? undefined : role,
    description: description || undefined,
    ...(secretRef ? { secretRef } : { publicKey: key }),
    ...rightsSpec(template),
  };
}

export function adoptAccount(adoption: Adoption, stored: StoredAccount, name: string): AdoptedAccount {
  const { out, seeds, operator } = adoption;
  const about = `account ${quote(nameOf(stored.claims))}`;
  const claims = knownClaims(stored.claims, about, out);
  const { nats, sub } = claims;
  const plainKeys = (nats.signing_keys ?? []).filter((entry) => typeof entry === 'string');
  const scoped = (nats.signing_keys ?? []).filter((entry) => typeof entry !== 'string');
  const signingKeys = [...plainKeys, ...scoped.map(({ key }) => key)];
  const keys = adoptKeys(out, seeds, name, [sub, ...signingKeys]);
  for (const key of [sub, ...signingKeys].filter((each) => !seeds.has(each))) {
    const what = key === sub ? 'its identity' : 'its signing key';
    out.remark('lost', about, `the seed of ${what} ${key} is missing; the key stays, and what it signed keeps working`);
  }

  const scopeNames = new Names();
  const scopes = scoped.map((scope) => scopeSpec(scope, scopeNames.claim(scope.role || 'scope'), keys));
  // Imports keep the exporter's key: one by name would leave the JWT until the exporter has been signed.
  const imports = nats.imports?.filter((entry) => {
    const reason = whyDead(adoption, entry);
    if (reason) out.remark('lost', about, `the import of ${quote(entry.subject)} does not work today: ${reason}`);
    return !reason;
  });
  const { mappings, revocations, authorization, trace, cluster_traffic, description, info_url, tags } = nats;
  const spec: AccountSpec = {
    ...compact({
      operatorRef: { name: operator },
      allowUsersInOwnNamespace: true,
      name: claims.name === name ? undefined : claims.name,
      description,
      info_url,
      tags,
      aud: claims.aud,
      ...lifetimeSpec(claims),
      publicKey: seeds.has(sub) ? undefined : sub,
      keys: { identitySecretRef: keys.reference(sub), signing: signingSpecs(plainKeys, keys, stored.users) },
      signing_keys: plainKeys.filter((key) => !seeds.has(key)),
      limits: limitsSpec(nats.limits),
      default_permissions: permissionsSpec(nats.default_permissions),
      exports: nats.exports?.map(exportSpec),
      imports,
      mappings,
      revocations,
      authorization,
      trace,
      cluster_traffic,
    }),
    scopes: scopes.length > 0 ? scopes : undefined,
  };
  out.add(ACCOUNT, name, spec);
  const byKey = scoped.map(
    (scope, index) =>
      [scope.key, { name: seeds.has(scope.key) ? scopes[index]?.name : undefined, claims: scope }] as const,
  );
  return { claims, users: stored.users, name, spec, scopes: new Map(byKey) };
}
