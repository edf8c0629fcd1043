// What to do about an account that somebody else signs: check the keys that we were given, and note them in status.
// Nothing is signed, stored or delivered, so such an account needs no Secret of its own and no finalizer.
import {
  type AccountSpec,
  type AccountStatus,
  type NatsAccount,
  type ScopeSpec,
  accountSpec,
} from '../../api/account.ts';
import type { ExternalStatus, SuppliedKey } from '../../api/external.ts';
import type { SecretReference } from '../../api/fields.ts';
import { durationSeconds } from '../../api/units.ts';
import { type Path, type Problem, problemAt, publicKeyProblem, under } from '../../jwt/problem.ts';
import { referencedSeed, secretNotFound } from '../keys/identity.ts';
import { ceilingWarnings } from '../permissions/ceiling-warnings.ts';
import { ceilingProblems } from '../permissions/ceiling.ts';
import { SHORTEST_TTL } from '../permissions/lifetime.ts';
import { type Plan, PlanBuilder } from '../plan.ts';
import { requireValid } from '../spec.ts';
import { Verdict, attempt, refuseIfAny } from '../verdict.ts';
import type { World } from '../world.ts';

const COMMON_FIELDS = ['allowedUserNamespaces', 'allowedUserNamespaceSelector', 'description'] as const;
const ACCOUNT_FIELDS: (keyof AccountSpec)[] = [
  ...COMMON_FIELDS,
  'allowUsersInOwnNamespace',
  'external',
  'publicKey',
  'keys',
  'scopes',
  'ceilings',
  'defaultUserRule',
  'suspend',
];
const SCOPE_FIELDS: (keyof ScopeSpec)[] = [...COMMON_FIELDS, 'name', 'secretRef'];

function otherFields(path: Path, fields: object, known: string[]): Problem[] {
  const message = 'has no effect in an external account, whose JWT somebody else signs; remove it, and ask them';
  return Object.entries(fields).flatMap(([field, value]) =>
    problemAt([...path, field], value !== undefined && !known.includes(field) && message),
  );
}

function problemsOf(spec: AccountSpec): Problem[] {
  const { publicKey, external, keys = {}, scopes = [] } = spec;
  const { signing = [] } = keys;
  const needsSeed = 'is required in an external account; name the Secret with the seed that you were given';
  return [
    ...otherFields([], spec, ACCOUNT_FIELDS),
    ...otherFields(['keys'], keys, ['signing']),
    ...scopes.flatMap((scope, index) => [
      ...otherFields(['scopes', index], scope, SCOPE_FIELDS),
      ...problemAt(['scopes', index, 'secretRef'], !scope.secretRef && needsSeed),
    ]),
    ...signing.flatMap(({ secretRef }, index) =>
      problemAt(['keys', 'signing', index, 'secretRef'], !secretRef && needsSeed),
    ),
    ...problemAt(
      ['keys', 'signing'],
      signing.length + scopes.length === 0 && `${needsSeed}, or list a scoped key under scopes`,
    ),
    ...problemAt(
      ['publicKey'],
      publicKey
        ? publicKeyProblem(publicKey, 'account')
        : "is required in an external account; give the account's public key",
    ),
    ...problemAt(
      ['external', 'maxTtl'],
      (durationSeconds(external?.maxTtl) ?? 0) < SHORTEST_TTL && 'must be at least 2s',
    ),
    ...ceilingProblems(spec.ceilings),
  ];
}

function suppliedKeys(world: World, { metadata, spec }: NatsAccount): SuppliedKey[] {
  const keys: SuppliedKey[] = [];
  const add = (secretRef: SecretReference | undefined, entry: Path, scope?: string): void => {
    if (!secretRef) return;
    const path = ['spec', ...entry, 'secretRef'];
    const publicKey = referencedSeed(world, metadata, secretRef, 'account', path)?.publicKey;
    if (!publicKey) throw secretNotFound(metadata, secretRef, path);
    // The identity key has no template. As a scope's key, it would give a namespace that may use only that scope users
    // without the scope's bounds.
    const isIdentity = scope !== undefined && publicKey === spec.publicKey;
    const repeated = keys.some((key) => key.publicKey === publicKey);
    refuseIfAny(
      problemAt(path, (isIdentity || repeated) && 'this key is already in use here; give each entry a key of its own'),
    );
    keys.push({ publicKey, scope, secretName: secretRef.name, secretKey: secretRef.key });
  };
  add(spec.keys?.signing?.[0]?.secretRef, ['keys', 'signing', 0]);
  for (const [index, { name, secretRef }] of (spec.scopes ?? []).entries()) add(secretRef, ['scopes', index], name);
  return keys;
}

function applySpec(world: World, account: NatsAccount): ExternalStatus {
  const { spec, status } = account;
  if (spec.suspend)
    throw new Verdict(status.external ? 'Suspended' : 'NotIssued', 'Edits are not applied', ['spec', 'suspend']);
  requireValid(accountSpec, spec);
  refuseIfAny(under(['spec'], problemsOf(spec)));
  const { maxTtl = '', urls, tlsSecretRef } = spec.external ?? {};
  return {
    publicKey: spec.publicKey ?? '',
    keys: suppliedKeys(world, account),
    maxTtl,
    urls,
    tlsSecretName: tlsSecretRef?.name,
  };
}

export function planExternalAccount(world: World, account: NatsAccount, now: number): Plan {
  const builder = new PlanBuilder<AccountStatus>(account, now);
  if (account.metadata.deletionTimestamp) return builder.release();
  const applied = attempt(() => applySpec(world, account));
  const lastHandledReconcileAt = builder.reconcileRequest;
  if (applied instanceof Verdict)
    return builder.conclude({ external: account.status.external, lastHandledReconcileAt }, applied);
  builder.warnings.push(...ceilingWarnings(undefined, account.spec.ceilings));
  const message = `Users are signed with the supplied keys, and whether the servers trust those is not checked. Nothing can be revoked: a deleted user works until its JWT expires, for up to ${applied.maxTtl}`;
  return builder.conclude({ external: applied, lastHandledReconcileAt }, new Verdict('Valid', message));
}
