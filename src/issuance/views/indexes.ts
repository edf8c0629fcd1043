// The look-ups that decisions need, as functions from an object to the values that it is found under.
import type { NatsAccount } from '../../api/account.ts';
import type { NatsIdentityProvider } from '../../api/identity-provider.ts';
import { referenceFrom } from '../../api/objects.ts';
import { findCondition } from '../../api/status.ts';
import type { NatsUser } from '../../api/user.ts';
import { keyOf } from '../../common/object-key.ts';
import type { AccountIndex, UserIndex } from '../world.ts';
import { readExternalId } from './external-account.ts';
import { signedClaims, signingKeysOf } from './signed-account.ts';

const present = (...values: (string | undefined | false)[]): string[] => [
  ...new Set(values.filter((value) => typeof value === 'string')),
];

function operatorsOf({ metadata, spec, status }: NatsAccount): string[] {
  if (status.operator) return [keyOf(status.operator)];
  if (spec.external) return [];
  // Until it is signed, it may turn out to be the Go operator's, which ignored the namespace.
  const named = referenceFrom(metadata, spec.operatorRef);
  return present(keyOf(named), keyOf({ ...named, namespace: metadata.namespace }));
}

export const ACCOUNT_INDEXES = {
  publicKey: ({ status }) => present(status.publicKey),
  signingKey: (account) => signingKeysOf(signedClaims(account)),
  operator: operatorsOf,
  leafBundleOperator: (account) => (account.spec.leafBundles?.length ? operatorsOf(account) : []),
  /** Accounts that it imports from or grants an export to, by `namespace/name` or public key. */
  partner: (account) => {
    const { metadata, spec } = account;
    return present(
      ...(spec.imports ?? []).map(({ account, accountRef }) =>
        accountRef ? keyOf(referenceFrom(metadata, accountRef)) : account,
      ),
      ...(signedClaims(account)?.nats.imports ?? []).map((entry) => entry.account),
      ...(spec.jetstreamImports ?? []).map(({ accountRef }) => keyOf(referenceFrom(metadata, accountRef))),
      ...[...(spec.exports ?? []), ...(spec.jetstreamExports ?? [])].flatMap(({ allowedAccounts = [] }) =>
        allowedAccounts.map((allowed) => keyOf(referenceFrom(metadata, allowed))),
      ),
    );
  },
} satisfies Record<AccountIndex, (account: NatsAccount) => string[]>;

/** Any namespace can have such users, so they must neither take a key from ours nor hold up a rotation. */
const isOfExternal = ({ credential }: NatsUser['status']): boolean => readExternalId(credential?.account) !== undefined;

export const USER_INDEXES = {
  /** The account that it names, by `namespace/name`, and those that hold JWTs of it, by public key. */
  account: ({ metadata, spec, status }) =>
    present(
      keyOf(referenceFrom(metadata, spec.accountRef)),
      status.credential?.account,
      ...(status.pendingRevocations ?? []).map(({ account }) => account),
    ),
  publicKey: ({ status }) =>
    present(
      !status.credential?.revoked && !isOfExternal(status) && status.publicKey,
      ...(status.pendingRevocations ?? []).map(({ publicKey }) => publicKey),
    ),
  /** The signing key that cannot be dropped until this user has been moved off it. */
  issuer: ({ metadata, status, oversized }) => {
    const { credential } = status;
    // The status of an oversized user may have no room to say that it is stranded.
    const stuck = oversized ?? credential?.stranded ?? findCondition(status, 'Ready')?.reason === 'WriteRefused';
    return present(
      !metadata.deletionTimestamp && !credential?.revoked && !isOfExternal(status) && !stuck && credential?.issuer,
    );
  },
} satisfies Record<UserIndex, (user: NatsUser) => string[]>;

export const PROVIDER_INDEXES = {
  account: ({ metadata, spec }) => [keyOf(referenceFrom(metadata, spec.accountRef))],
} satisfies Record<string, (provider: NatsIdentityProvider) => string[]>;
