// The verified JWTs that are known of each operator and account: in the backup, in the cluster and on the servers.
import { signerOfDeletion } from '../../account-server/delivery/wanted.ts';
import type { NatsAccount } from '../../api/account.ts';
import { SecretKey, SecretType } from '../../api/names.ts';
import { type ObjectName, secretText, tlsMaterialIn } from '../../api/objects.ts';
import type { NatsOperator } from '../../api/operator.ts';
import { type Tombstone, readTombstone } from '../../api/tombstone.ts';
import { keyOf } from '../../common/object-key.ts';
import { unique } from '../../issuance/compare.ts';
import type { SignedOperator } from '../../issuance/operator/keys.ts';
import { operatorClaims } from '../../issuance/views/operator-view.ts';
import { type SignedAccount, signedClaims } from '../../issuance/views/signed-account.ts';
import type { ClaimsOf } from '../../jwt/claims.ts';
import { readable } from '../../jwt/error.ts';
import { decode } from '../../jwt/token.ts';
import type { TlsMaterial } from '../../nats/link.ts';
import { CommandError } from '../failure.ts';
import { operatorNameFor } from '../inspect/chain.ts';
import { type ServersAnswer, askServers } from './servers.ts';
import type { Contents } from './snapshot.ts';

export interface AccountEvidence {
  /** The newest first. */
  jwts: SignedAccount[];
  /** Whether the servers have the account. Undefined where they were not asked. */
  present: boolean | undefined;
}

export interface Evidence {
  /** By `namespace/name`: the JWT that the servers run with, where it is newer than the backup's. */
  newerOperators: Map<string, SignedOperator>;
  /** By `namespace/name`, not by key: anybody can name a key, and each object hears only its own operator. */
  accounts: Map<string, AccountEvidence>;
  /** By the ConfigMap's `namespace/name`, for those that their operator signed. */
  tombstones: Map<string, AccountEvidence>;
  warnings: string[];
}

export interface ServerOptions {
  urls: string[];
  tls: TlsMaterial | undefined;
  /** Go on where the servers cannot be asked. */
  optional: boolean;
}

function verified<T extends 'operator' | 'account'>(
  type: T,
  subject: string,
  jwts: (string | undefined)[],
): { jwt: string; claims: ClaimsOf<T> }[] {
  return unique(jwts.flatMap((jwt) => jwt?.trim() || []))
    .flatMap((jwt) => {
      const claims = readable(() => decode(jwt, type));
      return claims?.sub === subject ? [{ jwt, claims }] : [];
    })
    .sort((a, b) => b.claims.iat - a.claims.iat);
}

/** As the operator finds it: the Go operator ignored the namespace in `operatorRef`. */
export function operatorNameIn(contents: Contents, account: NatsAccount): ObjectName {
  const nextDoor = { namespace: account.metadata.namespace, name: account.spec.operatorRef?.name ?? '' };
  const key = contents.find('NatsOperator', nextDoor)?.status.publicKey;
  return !account.status.operator && key && key === signedClaims(account)?.iss ? nextDoor : operatorNameFor(account);
}

function tlsOf({ metadata, spec }: NatsOperator, sources: Contents[]): TlsMaterial | undefined {
  const name = spec.servers?.tlsSecretRef?.name;
  const secret = name ? sources.flatMap((each) => each.secret({ ...metadata, name }) ?? [])[0] : undefined;
  return secret && tlsMaterialIn(secret);
}

/** By account key: the JWTs that a snapshot has of it. */
function storedJwts(sources: Contents[]): Map<string, (string | undefined)[]> {
  const jwts = new Map<string, (string | undefined)[]>();
  const add = (key: string | undefined, ...tokens: (string | undefined)[]): void => {
    if (key) jwts.set(key.trim(), [...(jwts.get(key.trim()) ?? []), ...tokens]);
  };
  for (const source of sources) {
    for (const { status } of source.all('NatsAccount')) add(status.publicKey, status.jwt);
    for (const secret of source.snapshot.secrets) {
      if (secret.type === SecretType.account)
        add(secretText(secret, SecretKey.publicKey), secretText(secret, SecretKey.jwt));
    }
    for (const tombstone of source.snapshot.tombstones.map(readTombstone)) add(tombstone?.account, tombstone?.jwt);
  }
  return jwts;
}

function isGenuine(tombstone: Tombstone, name: ObjectName, sources: Contents[]): boolean {
  const keys = sources
    .flatMap((source) => source.find('NatsOperator', name) ?? [])
    .flatMap((operator) => [operator.status.publicKey, ...(operatorClaims(operator)?.nats.signing_keys ?? [])]);
  const signers = [verified('account', tombstone.account, [tombstone.jwt])[0]?.claims.iss, signerOfDeletion(tombstone)];
  return signers.every((key) => key && keys.includes(key));
}

/** A NatsAccount, or the record of a deleted one. */
interface Holder {
  list: 'accounts' | 'tombstones';
  id: string;
  key: string;
  /** Of the JWT in its own status. */
  issuer?: string;
}

function holdersByOperator(backup: Contents, target: Contents): Map<string, { name: ObjectName; holders: Holder[] }> {
  const groups = new Map<string, { name: ObjectName; holders: Holder[] }>();
  const add = (name: ObjectName, holder: Holder): void => {
    const group = groups.get(keyOf(name)) ?? { name, holders: [] };
    group.holders.push(holder);
    groups.set(keyOf(name), group);
  };
  for (const account of backup.all('NatsAccount')) {
    const [id, key, issuer] = [keyOf(account.metadata), account.status.publicKey, signedClaims(account)?.iss];
    if (key) add(operatorNameIn(backup, account), { list: 'accounts', id, key, issuer });
  }
  for (const { metadata, data } of backup.snapshot.tombstones) {
    const tombstone = readTombstone({ data });
    if (!tombstone) continue;
    const name = { namespace: metadata.namespace, name: tombstone.operator };
    if (isGenuine(tombstone, name, [backup, target]))
      add(name, { list: 'tombstones', id: keyOf(metadata), key: tombstone.account });
  }
  return groups;
}

export async function gatherEvidence(backup: Contents, target: Contents, options: ServerOptions): Promise<Evidence> {
  const evidence: Evidence = { newerOperators: new Map(), accounts: new Map(), tombstones: new Map(), warnings: [] };
  const stored = storedJwts([backup, target]);
  const groups = holdersByOperator(backup, target);

  for (const [label, { name, holders }] of groups) {
    const [saved, live] = [backup, target].map((source) => source.find('NatsOperator', name));
    const operator = live?.status.systemAccount ? live : (saved ?? live);
    const sources = [target, backup];
    let answered: ServersAnswer | undefined;
    try {
      if (!operator) throw new Error('it is neither in the backup nor in the cluster');
      const own = groups.size > 1 || options.urls.length === 0 ? (operator.spec.servers?.urls ?? []) : [];
      const tls = options.tls ?? tlsOf(operator, sources);
      const accounts = unique(holders.map(({ key }) => key));
      answered = await askServers({ operator, accounts, urls: [...options.urls, ...own], tls, sources });
      // What the others said still counts, if the restore goes on.
      if (!answered.allAnswered) throw new Error('some of them seem to be away');
    } catch (error) {
      const problem = `cannot ask the servers of NatsOperator ${label} what was revoked since the backup: ${(error as Error).message}`;
      if (!options.optional) {
        throw new CommandError(
          `${problem}.\nNothing was written. Start them or give --server URL, or give --without-servers to go on although revoked users may come back`,
        );
      }
      evidence.warnings.push(`${problem}. Users that were revoked since may work again`);
    }

    const identity = operator?.status.publicKey ?? '';
    const ofRoot = (jwts: (string | undefined)[]): SignedOperator[] =>
      verified('operator', identity, jwts).filter(({ claims }) => claims.iss === identity);
    const running = ofRoot(answered?.operatorJwts ?? []);
    const [newest] = ofRoot([saved?.status.jwt, live?.status.jwt, ...running.map(({ jwt }) => jwt)]);
    const [ofBackup] = ofRoot([saved?.status.jwt]);
    if (newest && ofBackup && newest.claims.iat > ofBackup.claims.iat) evidence.newerOperators.set(label, newest);
    const trusted = [identity, ...[newest, ...running].flatMap((each) => each?.claims.nats.signing_keys ?? [])];
    const onceTrusted = [...trusted, ...(ofBackup?.claims.nats.signing_keys ?? [])];
    for (const { list, id, key, issuer } of holders) {
      const answer = answered?.accounts.get(key);
      const held = verified('account', key, answer?.jwts ?? []);
      // A resolver stores whatever it is sent, whoever signed it.
      const genuine = held.filter(({ claims }) => trusted.includes(claims.iss));
      if (genuine.length < held.length)
        evidence.warnings.push(`a server has a JWT of ${key} that the operator did not sign; it is ignored`);
      const signers = operator ? onceTrusted : [issuer];
      const kept = verified('account', key, stored.get(key) ?? []).filter(({ claims }) => signers.includes(claims.iss));
      const jwts = verified(
        'account',
        key,
        [...genuine, ...kept].map(({ jwt }) => jwt),
      );
      evidence[list].set(id, { jwts, present: answer && answer.present && genuine.length > 0 });
    }
  }
  return evidence;
}
