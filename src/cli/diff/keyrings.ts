// What the Secret of a NatsOperator or an account holds, as far as its spec and its published JWT tell.
import type { NatsAccount } from '../../api/account.ts';
import type { SigningKeySpec } from '../../api/fields.ts';
import { systemAccountName } from '../../api/names.ts';
import type { NatsOperator } from '../../api/operator.ts';
import { readActivation } from '../../issuance/account/imports.ts';
import { DEFAULT_KEYS as ACCOUNT_KEYS, scopedSlots } from '../../issuance/account/keys.ts';
import { type ExportGrant, type KeyRecord, type KeyringState, SIGNING } from '../../issuance/keys/keyring.ts';
import { isLoginSlot, scopeSlot } from '../../issuance/keys/slots.ts';
import { DEFAULT_KEYS as OPERATOR_KEYS } from '../../issuance/operator/keys.ts';
import { operatorClaims } from '../../issuance/views/operator-view.ts';
import { signedClaims } from '../../issuance/views/signed-account.ts';
import { newSalt } from '../../issuance/views/wanted-account.ts';
import type { World } from '../../issuance/world.ts';

/** Only the Secret says which key has which name. The key that signs gets the spec's first, the rest go in order. */
function ordinaryKeys(
  listed: string[],
  wanted: SigningKeySpec[],
  { publicKey: identity, signingKey }: { publicKey?: string; signingKey?: string },
  addedAt: number,
): KeyRecord[] {
  const first = signingKey === undefined || signingKey === identity ? [] : [signingKey];
  return [...first, ...listed.filter((key) => key !== signingKey)].map((publicKey, index) => {
    const { name = publicKey, secretRef } = wanted[index] ?? {};
    return { slot: SIGNING, name, publicKey, addedAt, adopted: secretRef && true };
  });
}

export function operatorState(operator: NatsOperator, now: number): KeyringState {
  const { metadata, spec, status } = operator;
  const elsewhere = [...(spec.signing_keys ?? []), ...(spec.signingKeys ?? [])];
  const listed = (operatorClaims(operator)?.nats.signing_keys ?? []).filter((key) => !elsewhere.includes(key));
  return {
    keys: ordinaryKeys(listed, spec.keys?.signing ?? OPERATOR_KEYS, status, now),
    signers: { [SIGNING]: status.signingKey ?? status.publicKey ?? '' },
    systemAccount: spec.systemAccountRef?.name ?? systemAccountName(metadata.name),
    resolver: spec.resolver,
  };
}

function scopedKeys(world: World, account: NatsAccount, addedAt: number): KeyRecord[] {
  const slots = scopedSlots(world, account);
  return (signedClaims(account)?.nats.signing_keys ?? []).flatMap((entry) => {
    if (typeof entry === 'string' || account.spec.scopes?.some(({ publicKey }) => publicKey === entry.key)) return [];
    const { key: publicKey, role = '' } = entry;
    const hasRole = ({ slot, scope }: (typeof slots)[number]): boolean =>
      role === (isLoginSlot(slot) ? slot : (scope.role ?? scope.name));
    // Scopes may share a role, and then only their users tell which key is whose.
    const usedAs = world.usersBy('issuer', publicKey)[0]?.status.credential?.scope;
    const taken = slots.findIndex((each) => (usedAs === undefined ? hasRole(each) : each.slot === scopeSlot(usedAs)));
    const { slot = isLoginSlot(role) ? role : scopeSlot(usedAs ?? role), scope } = slots[taken] ?? {};
    const adopted = !isLoginSlot(slot) && scope?.secretRef ? true : undefined;
    return [{ slot, name: scope?.keyName ?? scope?.name ?? role, publicKey, addedAt, adopted }];
  });
}

/** An activation token that an importer's JWT has and its spec has not comes from a grant. */
function grantsOf(world: World, exporter: string): ExportGrant[] {
  return world.accountsBy('partner', exporter).flatMap((importer) =>
    (signedClaims(importer)?.nats.imports ?? []).flatMap(({ account, type, token }) => {
      const byHand = importer.spec.imports?.some((written) => written.token === token);
      const claims = account === exporter && !byHand ? readActivation(token) : undefined;
      return claims ? [{ type, subject: claims.nats.subject, account: claims.sub, iat: claims.iat }] : [];
    }),
  );
}

export function accountState(world: World, account: NatsAccount, now: number): KeyringState {
  const { spec, status } = account;
  const listed = (signedClaims(account)?.nats.signing_keys ?? [])
    .filter((entry) => typeof entry === 'string')
    .filter((key) => !spec.signing_keys?.includes(key));
  const scoped = scopedKeys(world, account, now);
  return {
    keys: [...ordinaryKeys(listed, spec.keys?.signing ?? ACCOUNT_KEYS, status, now), ...scoped],
    signers: {
      ...Object.fromEntries(scoped.map(({ slot, publicKey }) => [slot, publicKey])),
      [SIGNING]: status.signingKey ?? status.publicKey ?? '',
    },
    salt: newSalt(),
    grants: grantsOf(world, status.publicKey ?? ''),
  };
}
