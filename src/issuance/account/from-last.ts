// What an account should be while its spec cannot be applied.
import type { AccountBody } from '../../jwt/claims.ts';
import { compact } from '../compare.ts';
import { SIGNING } from '../keyring.ts';
import { isSystemAccount } from '../operator/view.ts';
import { Verdict, attempt } from '../verdict.ts';
import type { World } from '../world.ts';
import { tenantPlan } from './account-rules.ts';
import { remainingGrants, withWithdrawals } from './exports.ts';
import { withFreshTokens } from './imports.ts';
import { keysInUse } from './keys.ts';
import { latestOf, specRevocations } from './ledger.ts';
import { fitToPlan } from './limits.ts';
import { isLoginSlot, loginSlots } from './login-keys.ts';
import { fits } from './room.ts';
import { issuersOf } from './signed.ts';
import { type SignedAccount, type Standing, heldLedger } from './standing.ts';
import { type WantedAccount, newSalt } from './wanted.ts';

/** The last good claims. What ends access, and what other objects' rotations need, still reaches them. */
export function wantedFromLast(world: World, standing: Standing, { claims }: SignedAccount): WantedAccount {
  const { account, operator, keyring, fault } = standing;
  const publicKey = claims.sub;
  const stored = (fault ? undefined : keyring?.state) ?? {
    keys: [],
    signers: { [SIGNING]: publicKey },
    salt: newSalt(),
  };
  const logins = loginSlots(world, account);
  const ended = (slot = ''): boolean => isLoginSlot(slot) && !logins.has(slot);
  const grants = remainingGrants(world, standing);
  const ledger = heldLedger(standing);
  const earlier = Object.fromEntries(
    Object.entries(claims.nats.revocations ?? {}).filter(([key, upTo]) => (ledger?.get(key)?.upTo ?? 0) < upTo),
  );
  const body: AccountBody = {
    ...claims.nats,
    exports: claims.nats.exports?.map((entry) => withWithdrawals(entry, grants)),
    imports: withFreshTokens(world, standing, publicKey, claims.nats.imports),
    signing_keys: claims.nats.signing_keys?.filter((entry) => typeof entry === 'string' || !ended(entry.role)),
    revocations: earlier,
  };
  const plan = attempt(() => tenantPlan(world, operator, account));
  const kept: WantedAccount = {
    publicKey,
    identity: keyring?.identity,
    newSeeds: [],
    state: {
      ...stored,
      grants: grants.length > 0 ? grants : stored.grants,
      keys: (fault ? [] : keysInUse(standing, claims.iat)).filter(({ slot }) => !ended(slot)),
      signers: {
        [SIGNING]: account.status.signingKey ?? publicKey,
        ...Object.fromEntries(
          Object.entries(stored.signers).filter(([slot, key]) => !ended(slot) && issuersOf(claims).includes(key)),
        ),
      },
    },
    name: claims.name,
    aud: claims.aud,
    lifetime: stored.lifetime ?? { notBefore: claims.nbf, expiresAt: claims.exp },
    body: compact(plan && !(plan instanceof Verdict) ? fitToPlan(body, plan) : body),
    unresolvedImports: [],
  };
  const named = { ...specRevocations(account) };
  if (isSystemAccount(operator, account)) delete named['*'];
  const withNamed = { ...kept, body: compact({ ...kept.body, revocations: latestOf(earlier, named) }) };
  return fits(standing, withNamed) ? withNamed : kept;
}
