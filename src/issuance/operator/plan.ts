// What to do about a NatsOperator.
import { SecretKey, SecretType, serverConfigName, systemAccountName } from '../../api/names.ts';
import { type Secret, encodeSecretData, tlsMaterialIn } from '../../api/objects.ts';
import { type NatsOperator, type OperatorStatus, operatorSpec } from '../../api/operator.ts';
import { formatOptionalTime } from '../../api/units.ts';
import { canonicalJson, decodeUnverified } from '../../jwt/token.ts';
import { withCalloutKeys } from '../callout/objects.ts';
import { provideLogins } from '../callout/secret.ts';
import { defaultSentinel } from '../callout/sentinel.ts';
import { claimOperatorKey } from '../keys/key-ownership.ts';
import {
  type Keyring,
  type KeyringContents,
  SIGNING,
  disown,
  keyringData,
  ownSecret,
  readKeyring,
  writeLasting,
} from '../keys/keyring.ts';
import { type Plan, PlanBuilder } from '../plan.ts';
import { pruneTombstones } from '../revocation/tombstone-retention.ts';
import { resignTombstones } from '../revocation/tombstone.ts';
import { requireValid } from '../spec.ts';
import { Verdict, attempt, listNames, refuseIfAny } from '../verdict.ts';
import type { World } from '../world.ts';
import {
  identityStillSigns,
  ignoredClaimWarnings,
  operatorJwt,
  operatorProblems,
  requireSystemAccountClaim,
} from './claims.ts';
import { preloadOf, writeLeafBundles, writeServerConfig } from './configuration.ts';
import { type SignedOperator, lastOperatorJwt, operatorIdentity, rotateOperatorKeys, suppliedJwt } from './keys.ts';
import { provideSystemObjects, requireSystemAccount, requireSystemUser } from './system.ts';

const LARGEST_CLIENT_TLS = 512 * 1024;

type OperatorPlanBuilder = PlanBuilder<OperatorStatus>;

/** The keys and JWT that the spec asks for. The JWT names the system account, so a new operator has none at first. */
function applySpec(
  world: World,
  builder: OperatorPlanBuilder,
  operator: NatsOperator,
  keyring: Keyring | undefined,
  last: SignedOperator | undefined,
): KeyringContents {
  const { metadata, spec } = operator;
  if (spec.suspend) throw new Verdict(last ? 'Suspended' : 'NotIssued', 'Edits are not applied', ['spec', 'suspend']);
  requireValid(operatorSpec, spec);
  refuseIfAny(operatorProblems(spec));
  const supplied = suppliedJwt(world, operator, last);
  const identity = operatorIdentity(world, operator, keyring, supplied);
  builder.effects.push(...claimOperatorKey(world, operator, identity.publicKey));
  const rotation = rotateOperatorKeys(world, operator, { keyring, identity, supplied, last, now: builder.now });
  const { keys, signers, newSeeds } = rotation;

  const systemName = spec.systemAccountRef?.name ?? systemAccountName(metadata.name);
  const system = attempt(() => requireSystemAccount(world, operator, systemName));
  // A name with a slip in it must not take the account server out of the account that it is in.
  const replaces =
    last && spec.systemAccountRef && systemName !== (keyring?.state?.systemAccount ?? systemAccountName(metadata.name));
  if (system instanceof Verdict && (system.stalled || replaces)) throw system;
  const systemAccount = system instanceof Verdict ? undefined : system.status.publicKey;
  if (systemAccount) requireSystemAccountClaim(spec, supplied, systemAccount);

  const turningStrict = spec.strict_signing_key_usage && last && !last.claims.nats.strict_signing_key_usage;
  const strictMustWait = Boolean(turningStrict && !supplied && identityStillSigns(world, operator));
  if (strictMustWait) {
    const message = 'takes effect once every account and user has moved to a signing key';
    builder.warnings.push({ path: ['spec', 'strict_signing_key_usage'], message });
  }
  const strict = Boolean(spec.strict_signing_key_usage) && !strictMustWait;
  // While another system account is awaited, the JWT goes on naming the one that it has.
  const named = systemAccount ?? last?.claims.nats.system_account ?? (last && operator.status.systemAccount);
  const signable = keyring?.identity && named ? { identity: keyring.identity, systemAccount: named } : undefined;
  const jwt =
    supplied?.jwt ??
    (signable ? operatorJwt(operator, { ...signable, keys, strict, last, now: builder.now }) : last?.jwt);

  builder.warnings.push(...ignoredClaimWarnings(spec));
  if (rotation.condition) builder.conditions.push(rotation.condition);
  builder.wake(rotation.wakeAt);
  const state = {
    keys,
    signers,
    identityAdopted: identity.adopted,
    systemAccount: systemName,
    resolver: spec.resolver,
    servers: world.offline ? undefined : spec.servers,
  };
  return { publicKey: identity.publicKey, identity: identity.pair, state, newSeeds, jwt };
}

/** A prune may delete the TLS Secret first, and the revocations that follow still have to reach the servers. */
function withClientTls(world: World, { metadata, spec }: NatsOperator, data: Secret['data']): Secret['data'] {
  const { [SecretKey.clientTls]: earlier, ...rest } = data;
  const name = spec.servers?.tlsSecretRef?.name;
  if (name === undefined || world.offline) return rest;
  const secret = attempt(() => world.referencedSecret({ namespace: metadata.namespace, name }));
  if (!secret || secret instanceof Verdict) return data;
  const copy = canonicalJson(tlsMaterialIn(secret));
  return copy.length > LARGEST_CLIENT_TLS ? rest : { ...rest, ...encodeSecretData({ [SecretKey.clientTls]: copy }) };
}

function reportServers(builder: OperatorPlanBuilder, { status }: NatsOperator, jwtId: string | undefined): void {
  if (!status.accountServer) return;
  const { connected, message = 'The account server cannot reach NATS.', servers = [] } = status.accountServer;
  builder.conditions.push(
    connected
      ? { type: 'Connected', status: 'True', reason: 'Connected', message: `Servers that answer: ${servers.length}.` }
      : { type: 'Connected', status: 'False', reason: 'NotConnected', message },
  );
  if (servers.length === 0 || jwtId === undefined) return;
  const lagging = servers.filter((server) => server.operatorJwtId !== jwtId).map((server) => server.name);
  const dropsKey = builder.conditions.some(({ reason }) => reason === 'Resigning' || reason === 'Draining');
  // Otherwise somebody whose key has leaked would restart, see that no server lags, and take the key for ended.
  const later = dropsKey
    ? ' The operator JWT still lists an old signing key. Servers trust that until they restart after Rotating is gone.'
    : '';
  builder.conditions.push(
    lagging.length > 0
      ? {
          type: 'RestartRequired',
          status: 'True',
          reason: 'OperatorJwtChanged',
          message: `Restart ${listNames(lagging)} on the current auth.conf: a reload cannot change the operator JWT. Until then every reload fails as a whole, so a renewed certificate is not picked up either.${later}`,
        }
      : { type: 'RestartRequired', status: 'False', reason: 'ServersCurrent', message: `No server lags.${later}` },
  );
}

/** Deleting the object changes nothing on NATS, and its Secrets stay. */
function planDeletion(world: World, builder: OperatorPlanBuilder, { metadata }: NatsOperator): Plan {
  for (const name of [metadata.name, serverConfigName(metadata.name)]) {
    const secret = world.secret({ namespace: metadata.namespace, name });
    builder.effects.push(...disown(secret?.abridged ? world.liveSecret(secret.metadata) : secret));
  }
  return builder.release();
}

export function planOperator(world: World, operator: NatsOperator, now: number): Plan {
  const { metadata } = operator;
  const builder = new PlanBuilder(operator, now);
  if (metadata.deletionTimestamp) return planDeletion(world, builder, operator);

  const secret = attempt(() => ownSecret(world, metadata, SecretType.operator));
  const keyring = secret && !(secret instanceof Verdict) ? readKeyring(secret) : undefined;
  const last = lastOperatorJwt(operator, keyring);
  const wanted = secret instanceof Verdict ? secret : attempt(() => applySpec(world, builder, operator, keyring, last));
  const contents = wanted instanceof Verdict ? undefined : wanted;
  const status: OperatorStatus = { ...operator.status, lastHandledReconcileAt: builder.reconcileRequest };

  const data = contents
    ? withClientTls(world, operator, withCalloutKeys(world, operator, keyringData(keyring, contents)))
    : keyring?.secret.data;
  if (data) builder.effects.push(...writeLasting(metadata, SecretType.operator, data, keyring?.secret));
  const state = contents?.state ?? keyring?.state;
  const jwt = contents ? contents.jwt : last?.jwt;
  const claims = jwt === undefined ? undefined : decodeUnverified(jwt, 'operator');
  if (contents) {
    Object.assign(status, {
      operatorSecretName: metadata.name,
      publicKey: contents.publicKey,
      signingKey: contents.state.signers[SIGNING],
      jwt,
      issuedAt: formatOptionalTime(claims?.iat),
    });
    if (last && jwt !== last.jwt) builder.event('Normal', 'Reissued', 'The operator JWT changed; restart the servers.');
    provideSystemObjects(world, builder, operator);
    const signer = keyring?.pair(status.signingKey);
    if (signer) builder.effects.push(...resignTombstones(world, metadata, signer, now));
  }

  // With a faulty spec too: a grant that was removed must leave the login Secret.
  provideLogins(world, builder, operator);

  // With a faulty spec too: the preloaded system account has to follow its revocations.
  const configured = attempt(() => {
    const system = requireSystemAccount(world, operator, state?.systemAccount ?? systemAccountName(metadata.name));
    const systemAccount = system.status.publicKey;
    if (!state || !jwt || !systemAccount || (claims?.nats.system_account ?? systemAccount) !== systemAccount) {
      throw new Verdict('SystemAccountNotReady', 'Waiting for the operator JWT to name the system account');
    }
    const conf = { operatorJwt: jwt, systemAccount, resolver: state.resolver ?? {}, preload: preloadOf([system]) };
    writeServerConfig(world, builder, operator, { ...conf, defaultSentinel: defaultSentinel(world, operator) });
    Object.assign(status, { systemAccount, serverConfigSecretName: serverConfigName(metadata.name) });
    writeLeafBundles(world, builder, operator, conf);
    requireSystemUser(world, operator, system);
    return new Verdict('Issued', `auth.conf is in Secret ${status.serverConfigSecretName}`);
  });
  // Not in a plan that signs them again, whose writes would change the versions that the deletions name.
  if (!builder.effects.some(({ action }) => action === 'writeConfigMap')) pruneTombstones(world, builder, operator);
  reportServers(builder, operator, claims?.jti);
  return builder.conclude(status, wanted instanceof Verdict ? wanted : configured);
}
