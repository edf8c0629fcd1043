// A cluster in memory that has issued what the real one has, under stand-in keys. The Secrets are rebuilt from status,
// so that an object whose spec is suspended or invalid keeps the JWT that it really has.
import type { NatsAccount } from '../../api/account.ts';
import { ACCOUNT, OPERATOR, USER } from '../../api/kinds.ts';
import { SecretKey, SecretType, calloutAccountName } from '../../api/names.ts';
import { encodeSecretData, requestsIn } from '../../api/objects.ts';
import type { NatsOperator } from '../../api/operator.ts';
import type { NatsUser } from '../../api/user.ts';
import { keyOf } from '../../common/object-key.ts';
import { type KeyringState, SIGNING, keyringData } from '../../issuance/keys/keyring.ts';
import { scopeSlot } from '../../issuance/keys/slots.ts';
import { ownerReference } from '../../issuance/plan.ts';
import { describeJwt, identityTags, recordedCredential, rightsDigest } from '../../issuance/revocation/record.ts';
import { normalTags } from '../../issuance/spec.ts';
import { wantedUser } from '../../issuance/user/wanted.ts';
import { Verdict, attempt } from '../../issuance/verdict.ts';
import { readExternalId } from '../../issuance/views/external-account.ts';
import { secretNameOf } from '../../issuance/views/user-secret.ts';
import type { UserBody } from '../../jwt/claims.ts';
import { readable } from '../../jwt/error.ts';
import { decodeUnverified, encode } from '../../jwt/token.ts';
import type { MemoryCluster } from '../../memory-cluster/memory-cluster.ts';
import type { MemoryWorld } from '../../memory-cluster/memory-world.ts';
import { seedCopiesOf } from '../validate/stand-ins.ts';
import { accountState, operatorState } from './keyrings.ts';
import type { Live } from './live.ts';
import { type Known, provideNamedSecrets, putSecret } from './named-secrets.ts';
import type { StandInKeys } from './stand-in-keys.ts';

/** Makes the claims of a JWT that we cannot know differ from any that a spec yields. */
const UNKNOWN_TAG = 'claims-unknown';
export const hasUnknownClaims = ({ tags }: UserBody): boolean => tags?.includes(UNKNOWN_TAG) ?? false;

function putKeyring(
  world: MemoryWorld,
  keys: StandInKeys,
  object: NatsOperator | NatsAccount,
  state: KeyringState,
): void {
  const { metadata, spec, status } = object;
  const isAccount = world.account(metadata) === object;
  const seedIsElsewhere = 'publicKey' in spec || (spec.keys !== undefined && 'jwtSecretRef' in spec.keys);
  const data = keyringData(undefined, {
    publicKey: status.publicKey ?? '',
    identity: seedIsElsewhere && !spec.keys?.identitySecretRef ? undefined : keys.pair(status.publicKey),
    state,
    newSeeds: state.keys.flatMap(({ publicKey }) => keys.pair(publicKey) ?? []),
    // Without it, an account's plan takes the withdrawn grants from the published JWT.
    jwt: isAccount ? undefined : status.jwt,
  });
  const callout = isAccount ? undefined : world.account({ ...metadata, name: calloutAccountName(metadata.name) });
  const { xkey, auth_users = [] } = callout?.spec.authorization ?? {};
  const calloutSeeds = encodeSecretData({
    [SecretKey.calloutCurveSeed]: keys.pair(xkey)?.seed,
    [SecretKey.calloutUserSeed]: keys.pair(auth_users[0])?.seed,
  });
  putSecret(world, metadata, isAccount ? SecretType.account : SecretType.operator, { ...data, ...calloutSeeds });

  const known: Known = (path) => {
    if (path.at(-1) === 'jwtSecretRef') return status.jwt;
    if (path.at(-1) === 'identitySecretRef') return keys.pair(status.publicKey)?.seed;
    const index = Number(path.at(-2));
    const key =
      path[1] === 'scopes'
        ? state.signers[scopeSlot((object as NatsAccount).spec.scopes?.[index]?.name ?? '')]
        : state.keys.filter(({ slot }) => slot === SIGNING)[index]?.publicKey;
    return keys.pair(key)?.seed;
  };
  provideNamedSecrets(world, { kind: isAccount ? ACCOUNT : OPERATOR, metadata, spec }, [], known);
}

function putSuppliedKeys(
  world: MemoryWorld,
  keys: StandInKeys,
  { metadata, status }: NatsAccount,
  seedCopies: string[],
): void {
  for (const { publicKey, secretName, secretKey = SecretKey.seed } of status.external?.keys ?? []) {
    const name = { namespace: metadata.namespace, name: secretName };
    if (seedCopies.includes(keyOf(name))) continue;
    const seed = encodeSecretData({ [secretKey]: keys.pair(publicKey)?.seed });
    putSecret(world, name, 'Opaque', { ...world.secrets.get(name)?.data, ...seed });
  }
}

/** Status leaves out the JWT of a bearer or scoped user. Its spec gives the claims, if their digest agrees. */
function hiddenJwt(world: MemoryWorld, keys: StandInKeys, user: NatsUser): string | undefined {
  const credential = recordedCredential(user.status);
  const signer = keys.pair(credential?.issuer);
  if (!credential || !signer || credential.revoked === 'withdrawn') return undefined;
  const { publicKey: sub, iat, exp, scope } = credential;
  const account = readExternalId(credential.account)?.publicKey ?? credential.account;
  const wanted = attempt(() => wantedUser(world, user));
  const tags = [...identityTags(user.metadata), ...normalTags(user.spec.tags)];
  const [body, nbf] = wanted instanceof Verdict ? [{ tags }] : [wanted.body, wanted.lifetime.notBefore];
  const envelope = { aud: user.spec.aud, nbf };
  const guess = { ...body, type: 'user' as const };
  const unknown = { ...(scope === undefined ? guess : { type: guess.type }), tags: [...tags, UNKNOWN_TAG] };
  const issuer_account = signer.publicKey === account ? undefined : account;
  const agrees = rightsDigest(keys.translateBack(guess, String), envelope, scope) === credential.claims;
  const nats = { ...(agrees ? guess : unknown), issuer_account };
  return readable(() => encode({ ...envelope, sub, name: user.metadata.name, iat, exp, nats }, signer));
}

function putUserSecret(world: MemoryWorld, keys: StandInKeys, user: NatsUser): void {
  const { metadata, spec, status } = user;
  const seed = keys.pair(status.publicKey)?.seed;
  provideNamedSecrets(world, { kind: USER, metadata, spec }, [], () => seed);
  const jwt = status.jwt ?? hiddenJwt(world, keys, user);
  const claims = jwt === undefined ? undefined : readable(() => decodeUnverified(jwt, 'user'));
  if (!claims) return;
  const data = encodeSecretData({ [SecretKey.jwt]: jwt, [SecretKey.seed]: spec.publicKey ? undefined : seed });
  const ownerReferences = [ownerReference(USER, metadata)];
  const secret = { ...secretNameOf(user), uid: '', resourceVersion: '0', ownerReferences };
  world.secrets.set({ metadata: secret, type: SecretType.user, data });
  // A subject may have a key in it, and then the digest is not what it was.
  const credential = status.credential && {
    ...status.credential,
    claims: describeJwt(claims, status.credential.scope).claims,
  };
  world.objectsOf<NatsUser>(USER).set({ ...user, status: { ...status, credential } });
}

export function replicate(live: Live, cluster: MemoryCluster, keys: StandInKeys, now: number): void {
  const { world } = cluster;
  for (const [name, { labels }] of live.namespaces ?? []) world.namespaces.set(name, labels);
  const objects = live.objects.filter(({ metadata }) => !metadata.deletionTimestamp);
  for (const { kind, metadata, spec, status } of objects) {
    const { namespace, name, uid, resourceVersion, generation, creationTimestamp, labels, ownerReferences } = metadata;
    const kept = {
      finalizers: metadata.finalizers,
      namespace,
      name,
      uid,
      resourceVersion,
      generation,
      creationTimestamp,
      labels,
      ownerReferences,
    };
    // A revocation that waits for its time is as good as made, and says nothing about the manifests.
    const pendingRevocations = (status as NatsUser['status']).pendingRevocations?.map((entry) => ({
      ...entry,
      due: 0,
    }));
    const translated = keys.translate({ spec, status: { ...status, pendingRevocations } });
    world.objectsOf(kind).set({ metadata: { ...kept, annotations: requestsIn(metadata) }, ...translated });
  }
  const second = Math.floor(now);
  const seedCopies = seedCopiesOf(world.objectsOf(ACCOUNT).list());
  for (const operator of world.operators()) {
    if (operator.status.publicKey) putKeyring(world, keys, operator, operatorState(operator, second));
  }
  for (const account of world.objectsOf<NatsAccount>(ACCOUNT).list()) {
    if (account.status.publicKey) putKeyring(world, keys, account, accountState(world, account, second));
    putSuppliedKeys(world, keys, account, seedCopies);
  }
  for (const user of world.objectsOf<NatsUser>(USER).list()) putUserSecret(world, keys, user);
  for (const { kind, metadata } of objects) {
    if (kind !== USER)
      provideNamedSecrets(world, { kind, metadata, spec: world.objectsOf(kind).get(metadata)?.spec }, seedCopies);
  }
  cluster.settle();
}
