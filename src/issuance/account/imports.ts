// Resolving imports against what the exporters have signed, and making activation tokens for the private ones.
import type { NatsAccount } from '../../api/account.ts';
import { SecretType } from '../../api/names.ts';
import { referenceFrom, sameName } from '../../api/objects.ts';
import { type ImportSpec, sharedTypeOf } from '../../api/sharing.ts';
import { same } from '../../common/equality.ts';
import { keyOf } from '../../common/object-key.ts';
import type { ActivationClaims, Export, Import } from '../../jwt/claims.ts';
import { readable } from '../../jwt/error.ts';
import { type Path, type Problem, problemAt, quote, under } from '../../jwt/problem.ts';
import { activationFault, exportFor, hasOwnKeyInPlace } from '../../jwt/sharing.ts';
import { subjectProblem } from '../../jwt/subjects.ts';
import { decodeUnverified, encode } from '../../jwt/token.ts';
import { exportedSubject, validateImports } from '../../jwt/validate-imports.ts';
import { compact } from '../compare.ts';
import { accountWithKey } from '../keys/key-ownership.ts';
import { type ExportGrant, type KeyRecord, cachedKeyring } from '../keys/keyring.ts';
import { hasTombstone } from '../revocation/tombstone.ts';
import { accountInUse } from '../views/account-in-use.ts';
import { keyInSecretOf } from '../views/account-view.ts';
import type { ObservedAccount } from '../views/observed-account.ts';
import { isSystemAccount, isTenant, operatorNameOf } from '../views/operator-view.ts';
import { signedClaims } from '../views/signed-account.ts';
import type { World } from '../world.ts';
import { type Hop, cycleThrough } from './import-cycles.ts';
import { importsFor, labelOf } from './jetstream-sharing.ts';

export interface ResolvedImports {
  imports: Import[];
  /** Faults of this account's spec. Paths start below `spec`. */
  problems: Problem[];
  /** Imports that wait for their exporter. */
  unresolved: Problem[];
}

export const readActivation = (token: string | undefined): ActivationClaims | undefined =>
  token ? readable(() => decodeUnverified(token, 'activation')) : undefined;

const matchingExport = (exporter: NatsAccount, entry: Import): Export | undefined =>
  exportFor(signedClaims(exporter), entry);

function grantFor(world: World, exporter: NatsAccount, offered: Export, importer: string): ExportGrant | undefined {
  return cachedKeyring(world, exporter.metadata, SecretType.account)?.state?.grants?.find(
    ({ revoked, account, type, subject }) =>
      !revoked && account === importer && type === offered.type && subject === offered.subject,
  );
}

/** The token that the exporter's grant yields. One signed earlier is kept where it says the same. */
function grantedToken(world: World, observed: ObservedAccount, importer: string, entry: Import): string | undefined {
  const exporter = accountWithKey(world, entry.account);
  const offered = exporter && matchingExport(exporter, entry);
  if (!exporter || !offered?.token_req) return undefined;
  const keyring = cachedKeyring(world, exporter.metadata, SecretType.account);
  const grant = grantFor(world, exporter, offered, importer);
  if (keyring?.state && !grant) return undefined;

  const signer = keyring?.pair(exporter.status.signingKey);
  const earlier = observed.last?.claims.nats.imports?.find(({ account, type, token }) => {
    const claims = account === entry.account && type === entry.type ? readActivation(token) : undefined;
    if (claims?.nats.subject !== offered.subject) return false;
    // While the exporter's Secret is away, the import goes on with what it has.
    return claims.iat === (grant?.iat ?? claims.iat) && claims.iss === (signer?.publicKey ?? claims.iss);
  });
  if (earlier ?? !(grant && signer)) return earlier?.token;
  const issuer_account = signer.publicKey === entry.account ? undefined : entry.account;
  const nats = { type: 'activation' as const, subject: offered.subject, kind: offered.type, issuer_account };
  return encode({ sub: importer, iat: grant.iat, nats }, signer);
}

/** Whether the exporter must keep `key` listed for this importer's sake. */
export function holdsTokenBy(
  world: World,
  importer: NatsAccount,
  exporter: NatsAccount,
  { publicKey, idleSince }: KeyRecord,
): boolean {
  const { claims, unconfirmed } = accountInUse(world, importer) ?? {};
  return (claims?.nats.imports ?? []).some((entry) => {
    const offered = entry.account === exporter.status.publicKey && matchingExport(exporter, entry);
    if (!claims || !offered || !offered.token_req || !grantFor(world, exporter, offered, claims.sub)) return false;
    const underWay = idleSince === undefined && importer.status.delivery !== undefined && unconfirmed;
    return underWay === true || readActivation(entry.token)?.iss === publicKey;
  });
}

function isClosedTo({ account, operator }: ObservedAccount, exporter: NatsAccount | undefined): boolean {
  return exporter !== undefined && isTenant(operator, account) && isSystemAccount(operator, exporter);
}

/** For claims that are carried over from the last JWT. */
export function withFreshTokens(
  world: World,
  observed: ObservedAccount,
  importer: string,
  imports: Import[] = [],
): Import[] {
  return imports
    .filter((entry) => !isClosedTo(observed, accountWithKey(world, entry.account)))
    .map((entry) => ({ ...entry, token: grantedToken(world, observed, importer, entry) ?? entry.token }));
}

/** Where an export wants each importer's own key in one token, a `*` there stands for it. */
function withOwnKey(exporter: NatsAccount, entry: Import, importer: string): Import {
  const position = matchingExport(exporter, entry)?.account_token_position;
  const tokens = entry.subject.split('.');
  if (!position || entry.to || tokens[position - 1] !== '*') return entry;
  return { ...entry, subject: tokens.with(position - 1, importer).join('.') };
}

function obstacle(exporter: NatsAccount, entry: Import, importer: string, now: number): string | undefined {
  const name = `NatsAccount ${keyOf(exporter.metadata)}`;
  const claims = signedClaims(exporter);
  const offered = matchingExport(exporter, entry);
  if (!claims || !offered) {
    return `${name} exports no ${entry.type} that covers ${quote(exportedSubject(entry))}; correct the import, or ask its owner`;
  }
  const position = offered.account_token_position;
  if (position) {
    const own = hasOwnKeyInPlace(offered, entry, importer);
    return own ? undefined : `${name} needs this account's public key as token ${position} of the subject; put * there`;
  }
  if (!offered.token_req) return undefined;
  const token = readActivation(entry.token);
  if (!token)
    return `${name} has not granted ${quote(offered.subject)}; ask its owner to add this account to allowedAccounts`;
  const fault = activationFault(claims, offered, token, now);
  return fault && `the activation token ${fault}; ask the owner of ${name}`;
}

const notShared = (exporter: NatsAccount, label: string): string =>
  `NatsAccount ${keyOf(exporter.metadata)} does not share the ${label} with this account; correct the import, or ask its owner to add it to jetstreamExports`;

/** Of two imports that close a cycle, the later yields. If they were signed together, the greater key does. */
function cycleProblem(world: World, { last }: ObservedAccount, importer: string, entry: Import): string | undefined {
  const cycle = cycleThrough(world, importer, entry);
  const had = last?.claims.nats.imports?.some(
    ({ account, type, subject }) => account === entry.account && type === entry.type && subject === entry.subject,
  );
  // The server compares local subjects with exported ones, so it may find a cycle from one side only.
  const yields = (hop: Hop): boolean => hop.account > importer && Boolean(cycleThrough(world, hop.account, hop.entry));
  if (!cycle || (had && cycle.some(yields))) return undefined;
  return `${quote(entry.subject)} leads back to this account, a cycle that the server drops; use another subject`;
}

function specProblem(observed: ObservedAccount, spec: ImportSpec, exporter: NatsAccount | undefined): Problem[] {
  const { account } = observed;
  if (!spec.account === !spec.accountRef) return problemAt([], 'give exactly one of accountRef and account');
  const field = [spec.account ? 'account' : 'accountRef'];
  return [
    ...problemAt(['subject'], subjectProblem(spec.subject)),
    ...problemAt(field, exporter?.metadata.uid === account.metadata.uid && 'names this account itself; use a mapping'),
    ...problemAt(
      field,
      isClosedTo(observed, exporter) && "a tenant's account cannot import from the system account; remove this import",
    ),
  ];
}

/** An exporter without status is still on the servers. Dropping the import during a restore would cut subscribers off. */
function importFromBefore(world: World, { account, last }: ObservedAccount, spec: ImportSpec): Import | undefined {
  const exporter = keyInSecretOf(world, referenceFrom(account.metadata, spec.accountRef));
  if (!exporter || hasTombstone(world, exporter)) return undefined;
  const { accountRef, ...written } = spec;
  const wanted = { ...written, account: exporter, type: sharedTypeOf(spec) };
  return last?.claims.nats.imports?.find((entry) => same(compact({ ...wanted, token: entry.token }), compact(entry)));
}

/** The import as it goes into the JWT, and what keeps it from working. An import by name waits outside the JWT. */
function resolve(
  world: World,
  observed: ObservedAccount,
  importer: string,
  spec: ImportSpec,
  exporter: NatsAccount | undefined,
  now: number,
  label: string | undefined,
): { entry?: Import; waiting?: string } {
  const { accountRef, account: givenKey, ...claims } = spec;
  const account = givenKey ?? exporter?.status.publicKey;
  const sameOperator = exporter && sameName(operatorNameOf(world, exporter), observed.operator.name);
  if (accountRef && (!account || !sameOperator)) {
    const name = keyOf(referenceFrom(observed.account.metadata, accountRef));
    const entry = account ? undefined : importFromBefore(world, observed, spec);
    return { entry, waiting: `this operator has signed no NatsAccount ${name}; apply it, or correct accountRef` };
  }
  let entry: Import = { ...claims, account: account ?? '', type: sharedTypeOf(spec) };
  if (!exporter) return { entry };
  entry = withOwnKey(exporter, entry, importer);
  entry.token = grantedToken(world, observed, importer, entry) ?? entry.token;
  const cycle = cycleProblem(world, observed, importer, entry);
  const hindrance = obstacle(exporter, entry, importer, now);
  const waiting = cycle ?? (hindrance && label ? notShared(exporter, label) : hindrance);
  return { entry: cycle || (waiting && accountRef) ? undefined : entry, waiting };
}

/** One entry of the spec, with the imports that it stands for. */
interface WantedImport {
  path: Path;
  specs: ImportSpec[];
  /** Set for a stream or bucket. */
  label?: string;
}

function wantedImports(account: NatsAccount): WantedImport[] {
  const { imports = [], jetstreamImports = [] } = account.spec;
  return [
    ...imports.map((spec, index) => ({ path: ['imports', index], specs: [spec] })),
    ...jetstreamImports.map((shared, index) => {
      return { path: ['jetstreamImports', index], specs: importsFor(account, shared), label: labelOf(shared) };
    }),
  ];
}

export function resolveImports(
  world: World,
  observed: ObservedAccount,
  importer: string,
  now: number,
): ResolvedImports {
  const { account } = observed;
  const result: ResolvedImports = { imports: [], problems: [], unresolved: [] };
  const origins: WantedImport[] = [];
  for (const wanted of wantedImports(account)) {
    const { path, specs, label } = wanted;
    const [first] = specs as [ImportSpec];
    const exporter = first.accountRef
      ? world.account(referenceFrom(account.metadata, first.accountRef))
      : accountWithKey(world, first.account ?? '');
    const problems = specProblem(observed, first, exporter);
    result.problems.push(...under(path, problems));
    if (problems.length > 0) continue;
    const resolved = specs.map((spec) => resolve(world, observed, importer, spec, exporter, now, label));
    result.unresolved.push(...problemAt(['spec', ...path], resolved.find(({ waiting }) => waiting)?.waiting));
    const entries = resolved.flatMap(({ entry }) => entry ?? []);
    // With only some of its imports, a mirror would start and then stall.
    if (entries.length < specs.length) continue;
    result.imports.push(...entries);
    origins.push(...entries.map(() => wanted));
  }
  for (const { path, message } of validateImports(result.imports, importer)) {
    const origin = origins[Number(path[0])] as WantedImport;
    result.problems.push({ path: [...origin.path, ...(origin.label ? [] : path.slice(1))], message });
  }
  return result;
}
