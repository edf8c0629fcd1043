// NatsUsers for the users of an nsc store. None may get what the servers refuse it today.
import { USER } from '../../../api/kinds.ts';
import { SecretKey } from '../../../api/names.ts';
import { formatTime } from '../../../api/units.ts';
import type { UserSpec } from '../../../api/user.ts';
import { compact } from '../../../issuance/compare.ts';
import { rightsClaims } from '../../../issuance/permissions/rights.ts';
import { issuersOf } from '../../../issuance/views/signed-account.ts';
import { accountKeyOf } from '../../../jwt/chain.ts';
import {
  type AccountClaims,
  NO_USER_LIMITS,
  type Permission,
  type UserClaims,
  type UserPermissionLimits,
} from '../../../jwt/claims.ts';
import { templateValuesOf } from '../../../jwt/decide.ts';
import { readable } from '../../../jwt/error.ts';
import { quote } from '../../../jwt/problem.ts';
import { expandTemplate, templateUses, templateValueProblem } from '../../../jwt/templates.ts';
import { slug } from '../object-names.ts';
import type { AdoptedAccount, Adoption } from './account.ts';
import { adoptedSecretName } from './adopted-keys.ts';
import { knownClaims, lifetimeSpec, rightsSpec } from './claims.ts';
import { nameOf } from './store.ts';

interface Candidate {
  account: AdoptedAccount;
  user: UserClaims;
  about: string;
}

function whyRefused({ strict, now }: Adoption, { account, user }: Candidate): string | undefined {
  const { sub, nats } = account.claims;
  if (accountKeyOf(user) !== sub) return 'its JWT is for another account';
  if (!issuersOf(account.claims).includes(user.iss)) return 'the key that signed it was removed from the account';
  if (strict && user.iss === sub) return "the account's identity signed it, and the operator requires signing keys";
  if (user.iat <= (nats.revocations?.[user.sub] ?? 0)) return 'it is revoked';
  if (user.iat <= (nats.revocations?.['*'] ?? 0)) return 'the revocation of all users (*) covers it';
  if (user.exp && user.exp <= now) return `it expired at ${formatTime(user.exp)}`;
  const ownRights = Object.keys(compact(rightsClaims(rightsSpec(user.nats)))).length > 0;
  return ownRights && account.scopes.has(user.iss) ? 'it has a scope and permissions or limits of its own' : undefined;
}

/** What the server makes of a template for this user. Undefined where it refuses the login. */
function writtenOut(
  template: UserPermissionLimits,
  account: AccountClaims,
  user: UserClaims,
): UserPermissionLimits | undefined {
  const values = templateValuesOf(user, account);
  const expand = ({ allow = [], deny = [] }: Permission = {}): Permission => {
    const allowed = allow.flatMap((entry) => expandTemplate(entry, values));
    const denied = deny.flatMap((entry) => expandTemplate(entry, values, 'deny'));
    return { allow: allowed, deny: allow.length > 0 && allowed.length === 0 ? [...denied, '>'] : denied };
  };
  return readable(() => ({ ...NO_USER_LIMITS, ...template, pub: expand(template.pub), sub: expand(template.sub) }));
}

const usesName = ({ account, user }: Candidate): boolean =>
  templateUses(account.scopes.get(user.iss)?.claims.template).name;

function whyLeaveScope(candidate: Candidate, name: string, scopeName: string | undefined): string | undefined {
  const { user } = candidate;
  if (scopeName === undefined) return "the seed of its scope's key is missing";
  if (usesName(candidate) && name !== user.name) return `its scope uses {{name()}}, which would become ${name}`;
  const unsafe = user.nats.tags?.find((tag) => tag.includes(':') && templateValueProblem(tag.replace(/^.*?:/s, '')));
  return unsafe && `a scoped NatsUser cannot have the tag ${quote(unsafe)}`;
}

function rightsOf({ out }: Adoption, candidate: Candidate, name: string): Partial<UserSpec> | undefined {
  const { account, user, about } = candidate;
  const scope = account.scopes.get(user.iss);
  if (!scope) return rightsSpec(user.nats);
  const reason = whyLeaveScope(candidate, name, scope.name);
  if (!reason) return { scope: scope.name };
  const claims = writtenOut(scope.claims.template ?? {}, account.claims, user);
  if (claims) {
    out.remark('changed', about, `${reason}, so NatsUser ${name} has the scope's permissions written out instead`);
  } else {
    out.remark('lost', about, "the servers refuse it today: its name or tags do not fit its scope's subjects");
  }
  return claims && rightsSpec(claims);
}

function keyOf({ out, seeds }: Adoption, { account, user, about }: Candidate, name: string): Partial<UserSpec> {
  // A NatsUser cannot hold a key that `revocations` names, and dropping the entry would revive the earlier JWT.
  if (account.claims.nats.revocations?.[user.sub]) {
    const text = `it was revoked and issued again, so NatsUser ${name} gets a new key. Its current credentials keep working, even without the NatsUser, until you set the time of ${user.sub} in spec.revocations of NatsAccount ${account.name} to now`;
    out.remark('changed', about, text);
    return {};
  }
  const seed = seeds.get(user.sub);
  if (!seed) {
    out.remark('lost', about, `its seed is missing; its credentials keep working, and Secret ${name} gets only a JWT`);
    return { publicKey: user.sub };
  }
  return { keys: { identitySecretRef: { name: out.addSecret(adoptedSecretName(name), { [SecretKey.seed]: seed }) } } };
}

/** A name is kept where it is the only one of its kind, or where a scope's subjects depend on it. */
function claimNames({ out }: Adoption, candidates: Candidate[]): Map<Candidate, string> {
  const counts = new Map<string, number>();
  for (const { user } of candidates) counts.set(slug(nameOf(user)), (counts.get(slug(nameOf(user))) ?? 0) + 1);
  const needsName = (each: Candidate): boolean => slug(nameOf(each.user)) === each.user.name && usesName(each);
  const names = new Map<Candidate, string>();
  for (const each of [...candidates.filter(needsName), ...candidates.filter((other) => !needsName(other))]) {
    const own = nameOf(each.user);
    const qualified = `${each.account.name}-${slug(own)}`;
    const mayKeep = needsName(each) || counts.get(slug(own)) === 1;
    names.set(each, mayKeep ? out.names.claim(own, qualified) : out.names.claim(qualified));
  }
  return names;
}

export function adoptUsers(adoption: Adoption, accounts: AdoptedAccount[]): void {
  const { out } = adoption;
  const candidates = accounts
    .flatMap((account) =>
      account.users.map((user) => {
        const about = `user ${quote(nameOf(user))} of account ${quote(nameOf(account.claims))}`;
        return { account, user: knownClaims(user, about, out), about };
      }),
    )
    .filter((candidate) => {
      const reason = whyRefused(adoption, candidate);
      if (reason) out.remark('lost', candidate.about, `the servers refuse it today: ${reason}`);
      return !reason;
    });

  const keyHolders = new Map<string, string>();
  for (const [candidate, name] of claimNames(adoption, candidates)) {
    const { account, user, about } = candidate;
    const holder = keyHolders.get(user.sub);
    if (holder) {
      out.remark('lost', about, `NatsUser ${holder} has the same key; these credentials keep working, unmanaged`);
      continue;
    }
    const rights = rightsOf(adoption, candidate, name);
    if (!rights) continue;
    keyHolders.set(user.sub, name);
    const details = { tags: user.nats.tags, aud: user.aud, ...lifetimeSpec(user) };
    const spec = { accountRef: { name: account.name }, ...keyOf(adoption, candidate, name), ...rights, ...details };
    out.add(USER, name, compact(spec));
  }
}
