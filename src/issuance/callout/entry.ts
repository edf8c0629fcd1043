// What the login server is told about one provider. The provider's plan and the operator's both ask here.
import type { NatsAccount } from '../../api/account.ts';
import type { NatsIdentityProvider } from '../../api/identity-provider.ts';
import type { GrantSigner, LoginProvider } from '../../api/login.ts';
import { calloutAccountName } from '../../api/names.ts';
import { referenceFrom, sameName } from '../../api/objects.ts';
import type { NatsOperator } from '../../api/operator.ts';
import { durationSeconds } from '../../api/units.ts';
import { keyOf } from '../../common/object-key.ts';
import { type UserScope, allEntries } from '../../jwt/claims.ts';
import { type Problem, quote, under } from '../../jwt/problem.ts';
import { parsePlaceholders, templateUses } from '../../jwt/templates.ts';
import { loginSlot } from '../keys/slots.ts';
import { memoize } from '../memo.ts';
import { Verdict, refuseIfAny } from '../verdict.ts';
import { AccountView, accountNotReady } from '../views/account-view.ts';
import { isExternal } from '../views/external-account.ts';
import { isSystemAccount, isTenant, operatorNameOf } from '../views/operator-view.ts';
import { isLockedOut, signedClaims } from '../views/signed-account.ts';
import type { World } from '../world.ts';
import { readSource } from './source.ts';
import { escapedTagWarnings, providerProblems } from './validate.ts';

const DEFAULT_TTL = 3600;
const LARGEST_ENTRY = 256 * 1024;
const ACCOUNT_FIELD = ['spec', 'accountRef'];

export interface Entry {
  provider: LoginProvider;
  /** Its share of the login Secret. */
  bytes: number;
  view: AccountView;
  operator: NatsOperator;
  /** By grant: the public key that signs, where there is one. */
  keys: (string | undefined)[];
  warnings: Problem[];
}

/** The providers of the accounts that this operator has signed and not locked out. */
export function providersUnder(world: World, { metadata }: NatsOperator): NatsIdentityProvider[] {
  const isOpen = (account: NatsAccount): boolean => {
    const claims = signedClaims(account);
    return claims !== undefined && !isLockedOut(claims) && sameName(operatorNameOf(world, account), metadata);
  };
  return world
    .accountsBy('operator', keyOf(metadata))
    .flatMap((account) => {
      const providers = world.providersOf(account.metadata);
      return providers.length > 0 && isOpen(account) ? providers : [];
    })
    .filter((provider) => !provider.metadata.deletionTimestamp);
}

function requireAccount(world: World, { metadata, spec }: NatsIdentityProvider): [AccountView, NatsOperator] {
  const name = referenceFrom(metadata, spec.accountRef);
  const account = world.account(name);
  if (!account) {
    const message = `NatsAccount ${keyOf(name)} does not exist; apply it, or name another`;
    throw new Verdict('AccountNotFound', message, ACCOUNT_FIELD);
  }
  if (isExternal(account)) {
    const message = "logins need a key of their own in the account's JWT, and this account is external; name another";
    throw new Verdict('InvalidSpec', message, ACCOUNT_FIELD);
  }
  const view = new AccountView(world, account);
  const { operator, claims } = view;
  const callout = { ...operator.name, name: calloutAccountName(operator.name.name) };
  const isSystem =
    isSystemAccount(operator, account) || (claims && claims.sub === operator.object?.status.systemAccount);
  if (isSystem || sameName(name, callout)) {
    const message = `logins cannot be placed in the ${isSystem ? 'system' : 'callout'} account; name another`;
    throw new Verdict('InvalidSpec', message, ACCOUNT_FIELD);
  }
  if (!claims) throw accountNotReady(view, 'is not signed yet');
  if (isLockedOut(claims)) throw accountNotReady(view, 'is locked out');
  if (!operator.object) {
    throw new Verdict('OperatorNotFound', `NatsOperator ${keyOf(operator.name)} does not exist; apply it`);
  }
  return [view, operator.object];
}

/** A tenant can edit its account's Secret, so the signed JWT decides whether a key is this grant's and is scoped. */
function listedScope({ claims, keyring }: AccountView, slot: string): UserScope | undefined {
  const key = keyring?.state?.signers[slot];
  if (key === claims?.sub) return undefined;
  const listed = claims?.nats.signing_keys?.filter((entry) => typeof entry !== 'string');
  return listed?.find((entry) => entry.key === key && entry.role === slot);
}

/** In `{{tag(a)}}-{{tag(b)}}`, the values x-y and z give the same token as x and y-z. */
function joinsClaims(subject: string): boolean {
  const marked = parsePlaceholders(subject).reduce(
    (rest, { text, kind }) => rest.replace(text, kind === 'tag' || kind === 'name' ? '\0' : 'x'),
    subject,
  );
  return marked.split(/[. ]/).some((token) => token.indexOf('\0') !== token.lastIndexOf('\0'));
}

function collisionProblems(scope: UserScope | undefined, index: number): Problem[] {
  const subject = allEntries(scope?.template).find(joinsClaims);
  if (subject === undefined) return [];
  const message = `the scope's subject ${quote(subject)} has two placeholders in one token, so two identities could share it; put a "." between them`;
  return [{ path: ['spec', 'grants', index, 'scope'], message }];
}

function signerOf({ keyring }: AccountView, scope: UserScope | undefined): GrantSigner | undefined {
  const pair = keyring?.pair(scope?.key);
  if (!scope || !pair) return undefined;
  const { bearer_token = false, src = [], allowed_connection_types = [] } = scope.template ?? {};
  const kinds = allEntries(scope.template)
    .flatMap(parsePlaceholders)
    .map(({ kind }) => kind);
  return {
    seed: pair.seed,
    bearer: bearer_token,
    usesName: kinds.includes('name'),
    usesSubject: kinds.includes('subject'),
    src,
    connectionTypes: allowed_connection_types,
  };
}

const problemsOf = memoize(({ spec }: NatsIdentityProvider) => providerProblems(spec));
const slotsOf = memoize((provider: NatsIdentityProvider) =>
  provider.spec.grants.map((grant) => loginSlot(provider, grant)),
);

/** Throws the verdict of a provider that is to take no logins at all. */
export function providerEntry(world: World, object: NatsIdentityProvider): Entry {
  const { metadata, spec } = object;
  refuseIfAny(problemsOf(object));
  const [view, operator] = requireAccount(world, object);
  const warnings: Problem[] = [];
  const source = readSource(world, object, warnings);
  const scopes = slotsOf(object).map((slot) => listedScope(view, slot));
  refuseIfAny(scopes.flatMap(collisionProblems));
  const grants = spec.grants.map((grant, index) => {
    const { match = {}, scope, tags = {}, subjectPrefix = '', streamMappings = {} } = grant;
    const used = templateUses(scopes[index]?.template).tags;
    warnings.push(...under(['spec', 'grants', index], escapedTagWarnings(grant, used)));
    for (const key of used.filter((each) => !Object.hasOwn(tags, each))) {
      const message = `the scope uses the tag ${quote(key)}, so its subjects are lost; set it from a claim`;
      warnings.push({ path: ['spec', 'grants', index, 'tags'], message });
    }
    const ttl = Math.floor(durationSeconds(grant.ttl) ?? DEFAULT_TTL);
    return { match, scope, tags, ttl, subjectPrefix, streamMappings, signer: signerOf(view, scopes[index]) };
  });
  const provider: LoginProvider = {
    namespace: metadata.namespace,
    name: metadata.name,
    tenant: isTenant(view.operator, view.account),
    account: view.claims?.sub ?? '',
    // NATS checks no revocation at a callout login.
    notBefore: Math.max(view.claims?.nbf ?? 0, view.revokedUpTo('*') + 1),
    serverUrls: spec.serverUrls ?? operator.spec.operator_service_urls ?? operator.spec.servers?.urls ?? [],
    source,
    grants,
  };
  const bytes = Buffer.byteLength(JSON.stringify(provider)) + 1;
  if (bytes > LARGEST_ENTRY) {
    const message = `With its Secrets it takes ${bytes} bytes, and a provider may take ${LARGEST_ENTRY}; split it`;
    throw new Verdict('TooLarge', message);
  }
  const keys = grants.map(({ signer }, index) => signer && scopes[index]?.key);
  return { provider, bytes, view, operator, keys, warnings };
}
