// From an object or a token to the JWTs that were really issued for it and for its signers.
import type { NatsAccount } from '../../api/account.ts';
import { ACCOUNT, OPERATOR } from '../../api/kinds.ts';
import { type ObjectName, type Secret, referenceFrom } from '../../api/objects.ts';
import type { NatsOperator } from '../../api/operator.ts';
import type { NatsUser } from '../../api/user.ts';
import { keyOf } from '../../common/object-key.ts';
import { identityTags, recordedCredential, rightsDigest } from '../../issuance/revocation/record.ts';
import { normalTags } from '../../issuance/spec.ts';
import { EXTERNAL_TAG, externalOf, isExternal, readExternalId } from '../../issuance/views/external-account.ts';
import { operatorClaims } from '../../issuance/views/operator-view.ts';
import { isDelivered, signedClaims } from '../../issuance/views/signed-account.ts';
import { parseSecret, secretNameOf } from '../../issuance/views/user-secret.ts';
import type { Chain } from '../../jwt/admission.ts';
import { accountKeyOf, operatorTrusts } from '../../jwt/chain.ts';
import type {
  AccountClaims,
  ActivationClaims,
  Claims,
  OperatorClaims,
  UserBody,
  UserClaims,
} from '../../jwt/claims.ts';
import { readable } from '../../jwt/error.ts';
import { decode } from '../../jwt/token.ts';
import { SECRET } from '../../kube/resources.ts';
import { type Cluster, ClusterError, withCluster } from '../cluster.ts';
import type { ChainFlags } from '../flags.ts';
import { readTrusted } from './token-file.ts';

/** A file is described without a cluster too, so one that is away must not hold it up for long. */
const OPTIONAL_CLUSTER_TIMEOUT_MS = 5000;

export interface Found extends Chain {
  userObject?: NatsUser;
  accountObject?: NatsAccount;
  operatorObject?: NatsOperator;
  /** What could not be seen, and what that leaves open. */
  notes: string[];
}

export function operatorNameFor({ metadata, spec, status }: NatsAccount): ObjectName {
  return status.operator ?? referenceFrom(metadata, spec.operatorRef);
}

const whyAbsent = (cluster: Cluster, ...what: Parameters<Cluster['isHidden']>): string =>
  cluster.isHidden(...what)
    ? `you may not read ${what[0].kind} ${keyOf(what[1])}`
    : `${what[0].kind} ${keyOf(what[1])} does not exist or has no JWT`;

export async function chainOfAccount(cluster: Cluster, accountObject: NatsAccount): Promise<Found> {
  if (isExternal(accountObject)) return { accountObject, notes: [] };
  const name = operatorNameFor(accountObject);
  const operatorObject = await cluster.peek<NatsOperator>(OPERATOR, name);
  const operator = operatorObject && operatorClaims(operatorObject);
  const notes = operator ? [] : [`the operator was not checked: ${whyAbsent(cluster, OPERATOR, name)}`];
  if (accountObject.status.delivery && !isDelivered(accountObject)) {
    notes.push("not every server has the account's current JWT, so a server may decide otherwise");
  }
  return { accountObject, account: signedClaims(accountObject), operatorObject, operator, notes };
}

async function findAccount(cluster: Cluster, publicKey: string): Promise<NatsAccount | undefined> {
  const accounts =
    (await cluster.peekList<NatsAccount>(ACCOUNT, undefined)) ??
    (await cluster.peekList<NatsAccount>(ACCOUNT, cluster.namespace));
  const signed = accounts?.find((account) => signedClaims(account)?.sub === publicKey);
  return signed ?? accounts?.find((account) => externalOf(account)?.publicKey === publicKey);
}

async function issuedClaims(cluster: Cluster, user: NatsUser): Promise<UserClaims | undefined> {
  const { metadata, spec, status } = user;
  const record = recordedCredential(status);
  if (!record) return undefined;
  const { publicKey: sub, issuer: iss, iat, exp, scope } = record;
  const published = status.jwt ? readable(() => decode(status.jwt ?? '', 'user')) : undefined;
  if (published) return published;
  // A scoped JWT holds only tags, and the digest in status proves that the spec still gives the same ones.
  const external = readExternalId(record.account);
  const tags = [...identityTags(metadata), ...normalTags(spec.tags), ...(external ? [EXTERNAL_TAG] : [])];
  const nats: UserBody = { type: 'user', version: 2, tags, issuer_account: external?.publicKey ?? record.account };
  if (scope !== undefined && rightsDigest(nats, {}, scope) === record.claims) {
    return { jti: '', sub, iss, iat, exp, name: metadata.name, nats };
  }
  const secret = await cluster.peek<Secret>(SECRET, secretNameOf(user));
  // Whoever can write the Secret can put any JWT there.
  const held = secret ? parseSecret(secret).jwts.map(({ claims }) => claims) : [];
  return held.find((claims) => claims.sub === sub && claims.iss === iss && claims.iat >= iat);
}

export async function chainOfUser(cluster: Cluster, userObject: NatsUser): Promise<Found> {
  const user = await issuedClaims(cluster, userObject);
  const name = referenceFrom(userObject.metadata, userObject.spec.accountRef);
  const key = recordedCredential(userObject.status)?.account;
  let account = await cluster.peek<NatsAccount>(ACCOUNT, name);
  // The spec may name an account that has not taken the user on.
  const external = readExternalId(key);
  if (external) {
    account = await cluster.peek<NatsAccount>(ACCOUNT, external.name);
  } else if (key && account?.status.publicKey !== key && !cluster.isHidden(ACCOUNT, name)) {
    account = await findAccount(cluster, key);
  }
  const found: Found = account ? await chainOfAccount(cluster, account) : { notes: [] };
  const why = external ? 'it is external, so somebody else holds its JWT' : whyAbsent(cluster, ACCOUNT, name);
  if (!found.account) found.notes.push(`${ACCOUNT_UNCHECKED}: ${why}`);
  if (key && !user) {
    found.notes.unshift(
      `its JWT is kept only in its Secret, and ${whyAbsent(cluster, SECRET, secretNameOf(userObject))}`,
    );
  }
  return { ...found, user, userObject };
}

const ACCOUNT_UNCHECKED = "the account's revocations, signing keys and limits were not checked";

function accountKeyIn(claims: Claims): string | undefined {
  const { nats } = claims;
  if (nats.type === 'user' || nats.type === 'activation') return accountKeyOf(claims as UserClaims | ActivationClaims);
  return nats.type === 'account' ? claims.sub : undefined;
}

async function signersOf(key: string, claims: Claims, flags: ChainFlags): Promise<Found> {
  const unknown = (why: string): Found => ({
    notes: [`${claims.nats.type === 'account' ? 'the operator was not checked' : ACCOUNT_UNCHECKED}: ${why}`],
  });
  if (flags.trust) {
    const trusted = await readTrusted(flags.trust);
    const account = trusted.find(({ sub, nats }) => sub === key && nats.type === 'account') as
      AccountClaims | undefined;
    const issuer = claims.nats.type === 'account' ? claims.iss : account?.iss;
    if (issuer === undefined) return unknown(`no --trust file has the JWT of ${key}`);
    const operators = trusted.filter(({ nats }) => nats.type === 'operator') as OperatorClaims[];
    const operator = operators.find((each) => operatorTrusts(each, issuer)) ?? operators[0];
    return { account, operator, notes: operator ? [] : ['the operator was not checked: no --trust file has its JWT'] };
  }
  if (flags.offline) return unknown('give --trust a file with the JWTs, such as an auth.conf');
  const search = async (cluster: Cluster): Promise<Found> => {
    const account = await findAccount(cluster, key);
    if (account && isExternal(account))
      return unknown(`NatsAccount ${keyOf(account.metadata)} is external, so somebody else holds its JWT`);
    if (account) return chainOfAccount(cluster, account);
    const hidden = cluster.unseen.size > 0 ? `; you may not list ${[...cluster.unseen].join(' or ')}` : '';
    return unknown(`no NatsAccount with the key ${key} was found${hidden}`);
  };
  try {
    return await withCluster(flags, search, OPTIONAL_CLUSTER_TIMEOUT_MS);
  } catch (error) {
    if (!(error instanceof ClusterError) || flags.kubeconfig || flags.context) throw error;
    return unknown(`${error.message}. Without a cluster, give --trust an auth.conf`);
  }
}

export async function chainOfToken(claims: Claims, flags: ChainFlags): Promise<Found> {
  const { type } = claims.nats;
  const key = accountKeyIn(claims);
  if (key === undefined) return { operator: type === 'operator' ? (claims as OperatorClaims) : undefined, notes: [] };
  const found = await signersOf(key, claims, flags);
  if (type !== 'account') return { ...found, user: type === 'user' ? (claims as UserClaims) : undefined };
  if ((found.account?.iat ?? 0) > claims.iat) found.notes.push('a newer JWT has been issued for this account');
  return { ...found, account: claims as AccountClaims };
}
