// The users of one account: NatsUsers for nkeys, and NatsIdentityProviders for passwords and certificate names.
import { hashSync, truncates } from 'bcryptjs';
import type { ScopeSpec } from '../../../api/account.ts';
import type { LoginGrantSpec } from '../../../api/identity-provider.ts';
import { IDENTITY_PROVIDER, USER } from '../../../api/kinds.ts';
import { HIGHEST_BCRYPT_COST, bcryptCost } from '../../../api/login.ts';
import { quote } from '../../../jwt/problem.ts';
import { canonicalJson } from '../../../jwt/token.ts';
import type { Conversion } from '../conversion.ts';
import { Names, slug } from '../object-names.ts';
import type { ListedAccount } from './accounts.ts';
import type { Rule, Rules } from './permissions.ts';
import type { ListedUser } from './users.ts';
import { where } from './value.ts';

const BCRYPT_COST = 10;
const BCRYPT_START = /^\$2[abxy]\$\d\d\$/;
const SECRET_KEY = /^(?!\.$|\.\.)[-._A-Za-z0-9]{1,253}$/;
/** With the longest names, these still fit the annotation that `kubectl apply` writes. */
const PASSWORDS_PER_SECRET = 750;
const GRANTS_PER_PROVIDER = 64;
/** Longer permissions would not fit the server's CONNECT line in a user's own JWT. */
const LONGEST_OWN_RULE = 1800;
/** In the order in which the server tries them. */
const CERTIFICATE_CLAIMS = ['emails', 'dnsNames', 'uris', 'subject'] as const;

export interface LoginContext {
  out: Conversion;
  rules: Rules;
  /** Its name in the file. */
  systemAccount: string;
  /** Undefined where no listener maps certificates. Else it gives the name of the Secret with the CA. */
  caSecret: (() => string) | undefined;
  onUser(): void;
}

function chunks<T>(items: T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, at) => items.slice(at * size, (at + 1) * size));
}

function whyNoLogin({ name, password }: ListedUser, mapsCertificates: boolean): string | undefined {
  if (mapsCertificates) {
    if (password) return 'it needs both a certificate and a password, and a provider checks only one';
    return name.includes('*') ? 'the * in its name would match other certificates too' : undefined;
  }
  if (!password) return 'it has no password';
  if (!SECRET_KEY.test(name)) return 'a Secret key takes only letters, digits, "-", "_" and "."; rename it';
  if (BCRYPT_START.test(password)) {
    return bcryptCost(password) ? undefined : `its bcrypt hash is damaged, or costs more than ${HIGHEST_BCRYPT_COST}`;
  }
  return truncates(password) ? 'its password is longer than the 72 bytes that bcrypt checks' : undefined;
}

function certificateMatch(name: string): [claim: (typeof CERTIFICATE_CLAIMS)[number], value: string] {
  if (name.includes('://') && !/^\w+\s*=/.test(name)) return ['uris', name];
  if (name.includes('=')) return ['subject', name.replace(/(?<!\\)([,+]) +/g, '$1').replace(/ ?= ?/g, '=')];
  return name.includes('@') ? ['emails', name] : ['dnsNames', name.toLowerCase()];
}

/** Returns the scopes that the account needs for them. */
export function convertUsers(context: LoginContext, account: ListedAccount, accountName: string): ScopeSpec[] {
  const { out, rules, caSecret } = context;
  const accountRef = { name: accountName };
  const scopes = new Map<string, ScopeSpec>();
  const scopeNames = new Names();
  const scopeFor = (rule: Rule, { restrictions }: ListedUser): string => {
    const key = canonicalJson([rule.name, restrictions]);
    const scope = scopes.get(key) ?? {
      name: scopeNames.claim(rule.name),
      ruleRef: { name: rule.name },
      ...restrictions,
    };
    scopes.set(key, scope);
    return scope.name;
  };
  const passwords = new Map<string, [name: string, hash: string][]>();
  const certificates: [rank: number, grant: LoginGrantSpec][] = [];

  for (const user of account.users) {
    context.onUser();
    const { name, password = '' } = user;
    const about = `${where(user.place)}: user ${quote(name)}`;
    // No provider may place a login in the system account.
    const getsJwt = user.isNkey || account.name === context.systemAccount;
    const reason = getsJwt ? undefined : whyNoLogin(user, caSecret !== undefined);
    if (reason) {
      out.remark('lost', about, reason);
      continue;
    }
    const label = user.isNkey ? `${accountName}-${name.slice(0, 8)}` : slug(name);
    const rule = user.permissions
      ? rules.for(user.permissions, `${label}-permissions`)
      : rules.for(account.defaultPermissions, `${accountName}-default`);
    if (getsJwt) {
      const grant =
        JSON.stringify(rule.spec).length > LONGEST_OWN_RULE
          ? { scope: scopeFor(rule, user) }
          : { ruleRef: { name: rule.name }, ...user.restrictions };
      const objectName = out.names.claim(label, `${accountName}-${label}`);
      out.add(USER, objectName, { accountRef, publicKey: user.isNkey ? name : undefined, ...grant });
      const step = user.isNkey
        ? `its client keeps its seed, and must also send key.jwt of Secret ${objectName}`
        : `the system account takes no password or certificate; give its client user.creds of Secret ${objectName}`;
      out.remark('todo', about, step);
    } else if (caSecret) {
      const [claim, value] = certificateMatch(name);
      certificates.push([
        CERTIFICATE_CLAIMS.indexOf(claim),
        { match: { [claim]: value }, scope: scopeFor(rule, user) },
      ]);
      if (claim === 'subject' && value.includes(',')) {
        out.remark('todo', about, 'check that the parts are in the order of "openssl x509 -subject -nameopt RFC2253"');
      }
    } else {
      const scope = scopeFor(rule, user);
      if (!passwords.has(scope)) passwords.set(scope, []);
      passwords.get(scope)?.push([name, BCRYPT_START.test(password) ? password : hashSync(password, BCRYPT_COST)]);
    }
  }

  // One provider for each scope: a new user is then one more key in a Secret, and no name is a pattern.
  for (const [scope, entries] of passwords) {
    for (const some of chunks(entries, PASSWORDS_PER_SECRET)) {
      const name = out.names.claim(scope.startsWith(`${accountName}-`) ? `${scope}-login` : `${accountName}-${scope}`);
      const secretRef = { name: out.addSecret(`${name}-passwords`, Object.fromEntries(some)) };
      out.add(IDENTITY_PROVIDER, name, { accountRef, passwords: { secretRef }, grants: [{ scope }] });
    }
  }
  const certificateGrants = certificates.sort(([a], [b]) => a - b).map(([, grant]) => grant);
  for (const grants of chunks(certificateGrants, GRANTS_PER_PROVIDER)) {
    const source = { caSecretRef: { name: caSecret?.() as string } };
    out.add(IDENTITY_PROVIDER, out.names.claim(`${accountName}-certificates`), {
      accountRef,
      certificates: source,
      grants,
    });
  }
  return [...scopes.values()];
}
