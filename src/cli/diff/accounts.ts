// What happens to an account, to its scopes, and to the logins that its providers grant.
import type { NatsAccount } from '../../api/account.ts';
import type { NatsIdentityProvider } from '../../api/identity-provider.ts';
import { IDENTITY_PROVIDER } from '../../api/kinds.ts';
import type { ObjectName } from '../../api/objects.ts';
import { pointInTime } from '../../api/units.ts';
import { same } from '../../common/equality.ts';
import { labelOf, replyMapping } from '../../issuance/account/jetstream-sharing.ts';
import { unique } from '../../issuance/compare.ts';
import { isLoginSlot, loginSlot, scopeOfSlot } from '../../issuance/keys/slots.ts';
import { hasJetStream } from '../../issuance/permissions/account-limits.ts';
import { AccountView } from '../../issuance/views/account-view.ts';
import { isLockedOut, specRevocations } from '../../issuance/views/signed-account.ts';
import type { World } from '../../issuance/world.ts';
import { scopeOf } from '../../jwt/chain.ts';
import type { AccountClaims, UserScope } from '../../jwt/claims.ts';
import { canonicalJson } from '../../jwt/token.ts';
import { exportedSubject } from '../../jwt/validate-imports.ts';
import type { MemoryWorld } from '../../memory-cluster/memory-world.ts';
import { type Fields, compareFields, fieldsOf, lifetimeFields } from './fields.ts';
import { type Outcome, sentences } from './report.ts';
import { type Sides, accountName, onServers } from './sides.ts';
import { NOTHING, compareReach, reachOfPermissions } from './subjects.ts';

function viewOf(world: World, name: ObjectName): AccountView | undefined {
  const account = world.account(name);
  return account && new AccountView(world, account);
}

const isOpen = (claims: AccountClaims | undefined): claims is AccountClaims =>
  claims !== undefined && !isLockedOut(claims);

/** One field for each export and import, and one for all that a shared stream or bucket stands for. */
function sharingFields(sides: Sides, { account: { spec }, claims, keyring }: AccountView): Fields {
  const labels = [...(spec.jetstreamExports ?? []), ...(spec.jetstreamImports ?? [])].map(labelOf);
  const others = (rest: object): string[] => [...fieldsOf(rest)].map(([field, value]) => `${field} ${value}`);
  const fields: Fields = new Map();
  for (const { type, subject, token_req, revocations, ...rest } of claims?.nats.exports ?? []) {
    const byName = labels.includes(rest.name ?? '');
    const field = `export of ${byName ? rest.name : `${type} ${subject}`}`;
    const grants = keyring?.state?.grants?.filter(
      (each) => !each.revoked && each.type === type && each.subject === subject,
    );
    const importers = unique((grants ?? []).map(({ account }) => accountName(sides, account))).sort();
    const audience = token_req
      ? `private to ${importers.join(', ') || (byName ? 'nobody' : 'holders of a token')}`
      : 'public';
    const written = spec.exports?.find((entry) => entry.subject === subject)?.revocations ?? {};
    const revoked = Object.fromEntries(Object.keys(written).map((key) => [key, revocations?.[key]]));
    if (!fields.has(field)) fields.set(field, [audience, ...(byName ? [] : others({ ...rest, revoked }))].join('; '));
  }
  for (const entry of claims?.nats.imports ?? []) {
    const { type, subject, account, token, ...rest } = entry;
    const byName = labels.includes(rest.name ?? '');
    const field = `import of ${byName ? rest.name : `${type} ${exportedSubject(entry)}`} from ${accountName(sides, account)}`;
    const value = byName ? 'imported' : ['imported', ...others(rest)].join('; ');
    fields.set(field, byName || !fields.has(field) ? value : `${fields.get(field)}; ${value}`);
  }
  return fields;
}

/** The revocations of its users' JWTs are told with those users. */
function accountFields(sides: Sides, view: AccountView): Fields {
  const { account, claims, keyring } = view;
  if (!claims) return new Map();
  const { type, version, exports, imports, signing_keys = [], revocations, default_permissions, ...rest } = claims.nats;
  const ours = keyring?.state?.keys ?? [];
  const ordinary = signing_keys.filter((entry) => typeof entry === 'string');
  const named = Object.entries(specRevocations(account)).map(([key, time]) => [key, `up to ${pointInTime(time)}`]);
  const mappings = Object.entries(rest.mappings ?? {}).filter(([source]) => !replyMapping(account)?.[source]);
  return new Map([
    ...fieldsOf({
      ...rest,
      ...lifetimeFields(keyring?.state?.lifetime),
      name: claims.name,
      aud: claims.aud,
      mappings: Object.fromEntries(mappings),
      signing_keys: ordinary.map((key) => ours.find(({ publicKey }) => publicKey === key)?.name ?? key).sort(),
    }),
    ...named.map(([key, text]): [string, string] => [`revocation of ${key === '*' ? 'every user' : key}`, text ?? '']),
    ...sharingFields(sides, view),
  ]);
}

function compareScope(part: string, was: UserScope | undefined, is: UserScope | undefined): Outcome {
  const reach = (scope: UserScope | undefined): typeof NOTHING =>
    scope ? reachOfPermissions(scope.template) : NOTHING;
  const fields = ({ template: { pub, sub, ...rest } = {}, description, role }: UserScope): Fields =>
    fieldsOf({ ...rest, resp: rest.resp && { ...rest.resp, max: rest.resp.max || 1 }, description, role });
  return {
    part,
    ...compareReach(reach(was), reach(is)),
    fields: was && is ? compareFields(fields(was), fields(is)) : [],
    details: sentences(
      !was && is && 'It is added.',
      was && !is && 'It ends.',
      was && is && was.key !== is.key && 'Its key is replaced.',
    ),
  };
}

/** By name. One whose key is held elsewhere has only its role. */
function scopesOf(view: AccountView | undefined): Map<string, UserScope> {
  const scopes = (view?.claims?.nats.signing_keys ?? []).filter((entry) => typeof entry !== 'string');
  const slotOf = (key: string): string | undefined =>
    view?.keyring?.state?.keys.find((each) => each.publicKey === key)?.slot;
  return new Map(
    scopes
      .filter(({ role = '' }) => !isLoginSlot(role))
      .map((scope) => [scopeOfSlot(slotOf(scope.key)) ?? scope.role ?? scope.key, scope]),
  );
}

function deletion(sides: Sides, { spec }: NatsAccount, claims: AccountClaims): Outcome {
  const lockedOut = isLockedOut(onServers(sides, 'after', claims.sub));
  const hasStreams = lockedOut && hasJetStream(claims.nats.limits);
  const streams =
    spec.deletionPolicy === 'Purge' ? 'Its streams are erased.' : 'The deletion waits while it has streams.';
  const details = sentences(lockedOut ? 'It is locked out.' : 'It stays on NATS as it is.', hasStreams && streams);
  return { disconnected: lockedOut && isOpen(claims), details };
}

/** Its JWT is not ours, so only the way in which we issue its users can change. */
function compareExternal(was: AccountView | undefined, is: AccountView | undefined): Outcome {
  if (!is) return { details: ['It stays on NATS as it is, and its users are no longer renewed.'] };
  const fields = (view: AccountView | undefined): Fields => {
    const { keys = [], ...rest } = view?.external ?? {};
    const signers = keys.map(({ scope, publicKey }): [string, string] => [
      scope ? `key of scope ${scope}` : 'signing key',
      publicKey,
    ]);
    return new Map([...fieldsOf({ external: rest }), ...signers]);
  };
  return { fields: compareFields(fields(was), fields(is)) };
}

export function compareAccount(sides: Sides, name: ObjectName): Outcome[] {
  const [was, is] = [viewOf(sides.before.world, name), viewOf(sides.after.world, name)];
  if (was?.external ?? is?.external) return [compareExternal(was, is)];
  if (!is) return was?.claims ? [deletion(sides, was.account, was.claims)] : [];
  if (!isOpen(is.claims)) return isOpen(was?.claims) ? [{ disconnected: true, details: ['It is locked out.'] }] : [];

  const earlier = isOpen(was?.claims) ? was : undefined;
  const [oldLimits = {}, newLimits = {}] = [earlier?.claims?.nats.limits, is.claims.nats.limits];
  const most = (limit = 0): number => (limit < 0 ? Infinity : limit);
  const lowered = (['conn', 'leaf'] as const).some((field) => most(newLimits[field]) < most(oldLimits[field]));
  const details = sentences(
    !earlier && (was?.claims ? 'Its lock-out ends.' : 'It gets a JWT.'),
    earlier && earlier.claims?.iss !== is.claims.iss && 'Another operator key signs it.',
    earlier && earlier.signingKey(undefined) !== is.signingKey(undefined) && 'Another key signs its users.',
    lowered && 'Connections beyond the new limit are closed.',
    hasJetStream(oldLimits) && !hasJetStream(newLimits) && 'It loses JetStream, so its streams stop.',
  );
  const fields = compareFields(
    earlier ? accountFields(sides, earlier) : new Map<string, string>(),
    accountFields(sides, is),
  );
  const [oldDefaults, newDefaults] = [earlier?.claims?.nats.default_permissions, is.claims.nats.default_permissions];
  const defaults = compareScope(
    'default permissions',
    { key: '', kind: 'user_scope', template: oldDefaults },
    { key: '', kind: 'user_scope', template: newDefaults },
  );
  const [oldScopes, newScopes] = [scopesOf(earlier), scopesOf(is)];
  return [
    { fields, details },
    ...(earlier
      ? [defaults]
      : newDefaults
        ? [{ part: defaults.part, ...compareReach(NOTHING, reachOfPermissions(newDefaults)) }]
        : []),
    ...unique([...oldScopes.keys(), ...newScopes.keys()])
      .sort()
      .map((scope) => compareScope(`scope ${scope}`, oldScopes.get(scope), newScopes.get(scope))),
  ];
}

interface LoginGrant {
  part: string;
  scope: UserScope;
  fields: Fields;
}

/** By slot: the grants that have a key in an account that admits clients. */
function grantsOf(world: MemoryWorld, name: ObjectName): Map<string, LoginGrant> {
  const provider = world.objectsOf<NatsIdentityProvider>(IDENTITY_PROVIDER).get(name);
  const view = provider && viewOf(world, { namespace: name.namespace, name: provider.spec.accountRef.name });
  if (!provider || !view || !isOpen(view.claims)) return new Map();
  return new Map(
    provider.spec.grants.flatMap((grant): [string, LoginGrant][] => {
      const slot = loginSlot(provider, grant);
      const scope = scopeOf(view.claims, view.keyring?.state?.signers[slot] ?? '');
      const { match, scope: scopeName, ...rest } = grant;
      const part = `grant of scope ${scopeName} to ${match ? canonicalJson(match) : 'everybody'}`;
      return scope ? [[`${view.claims?.sub} ${slot}`, { part, scope, fields: fieldsOf(rest) }]] : [];
    }),
  );
}

export function compareProvider({ before, after }: Sides, name: ObjectName): Outcome[] {
  const [was, is] = [grantsOf(before.world, name), grantsOf(after.world, name)];
  return unique([...was.keys(), ...is.keys()]).map((slot) => {
    const [old, next] = [was.get(slot), is.get(slot)];
    const { fields = [], details = [], ...outcome } = compareScope((next ?? old)?.part ?? '', old?.scope, next?.scope);
    const disconnected = old !== undefined && !same(old.scope, next?.scope);
    return {
      ...outcome,
      disconnected,
      fields: [...fields, ...(old && next ? compareFields(old.fields, next.fields) : [])],
      details: [...details, ...sentences(disconnected && 'Clients that logged in through it are disconnected.')],
    };
  });
}
