// How the account server inside the operator reaches an operator's servers. It has to go on doing so when the
// NatsOperator and its system user are deleted, or the users that are pruned with them would stay admitted.
import { parseJson } from '../../account-server/servers/reply.ts';
import { SecretKey, SecretType, systemAccountName, systemUserName } from '../../api/names.ts';
import { type ObjectName, type Secret, secretText, tlsMaterialIn } from '../../api/objects.ts';
import { ACCOUNT_SERVER_PERMISSIONS } from '../../api/system-user.ts';
import { SIGNING, cachedKeyring } from '../../issuance/keys/keyring.ts';
import { permissionClaims } from '../../issuance/permissions/rights.ts';
import { Verdict, attempt } from '../../issuance/verdict.ts';
import { operatorKeyring } from '../../issuance/views/operator-view.ts';
import type { World } from '../../issuance/world.ts';
import { NO_USER_LIMITS } from '../../jwt/claims.ts';
import { formatCreds } from '../../jwt/creds.ts';
import { KeyPair } from '../../jwt/keys.ts';
import { encode } from '../../jwt/token.ts';
import type { TlsMaterial } from '../../nats/link.ts';

/** Seconds for which credentials of our own signing last. They are replaced halfway. */
const STAND_IN_LIFETIME = 3600;

/** A key of the system account. */
interface SystemSigner {
  account: string;
  pair: KeyPair;
}

function findSystemSigner(world: World, operator: ObjectName): SystemSigner | undefined {
  const name = operatorKeyring(world, operator)?.state?.systemAccount ?? systemAccountName(operator.name);
  const keyring = cachedKeyring(world, { ...operator, name }, SecretType.account);
  const account = secretText(keyring?.secret, SecretKey.publicKey)?.trim();
  const pair = keyring?.pair(keyring.state?.signers[SIGNING] ?? account);
  return account && pair ? { account, pair } : undefined;
}

function copyOfTls(world: World, operator: ObjectName): TlsMaterial | undefined {
  const copy = secretText(operatorKeyring(world, operator)?.secret, SecretKey.clientTls);
  return copy === undefined ? undefined : parseJson<TlsMaterial>(Buffer.from(copy));
}

function signStandIn({ account, pair }: SystemSigner, iat: number): string {
  const key = KeyPair.generate('user');
  const nats = {
    ...permissionClaims(ACCOUNT_SERVER_PERMISSIONS),
    type: 'user' as const,
    ...NO_USER_LIMITS,
    issuer_account: pair.publicKey === account ? undefined : account,
  };
  const claims = { sub: key.publicKey, name: 'account-server', iat, exp: iat + STAND_IN_LIFETIME, nats };
  return formatCreds(encode(claims, pair), key.seed);
}

/** Remembers what it has read, because a prune deletes Secrets and objects in any order. */
export class ServerConnection {
  urls: string[] | undefined;
  tls: TlsMaterial | undefined;
  /** Why it must not connect. */
  problem: string | undefined;
  #userCreds: string | undefined;
  #signer: SystemSigner | undefined;
  #standIn: { creds: string; iat: number; signer: string } | undefined;

  /** Leaves `urls` undefined where the operator has no servers. */
  update(world: World, name: ObjectName): void {
    const operator = world.operator(name);
    const servers = operator ? operator.spec.servers : operatorKeyring(world, name)?.state?.servers;
    const read = (get: () => Secret | undefined): Secret | undefined => {
      const secret = servers && attempt(get);
      return secret instanceof Verdict ? undefined : secret;
    };
    const tlsName = servers?.tlsSecretRef?.name;
    const tls = tlsName === undefined ? undefined : read(() => world.referencedSecret({ ...name, name: tlsName }));
    const user = read(() => world.liveSecret({ ...name, name: systemUserName(name.name) }));

    this.urls = servers?.urls;
    this.#userCreds = user?.type === SecretType.user ? secretText(user, SecretKey.creds) : undefined;
    this.#signer = findSystemSigner(world, name) ?? this.#signer;
    if (tls || tlsName === undefined) this.tls = tls && tlsMaterialIn(tls);
    else this.tls ??= copyOfTls(world, name);
    // Connecting without it would mean no TLS, or trusting other CAs.
    const lacksTls = tlsName !== undefined && !tls && (operator !== undefined || !this.tls);
    this.problem = lacksTls ? `spec.servers.tlsSecretRef: Secret ${tlsName} does not exist; create it.` : undefined;
  }

  /** The system user's, or while it has no Secret, credentials with the same rights that never leave this process. */
  creds(): string | undefined {
    if (this.#userCreds || !this.#signer) return this.#userCreds;
    const now = Math.floor(Date.now() / 1000);
    const signer = this.#signer.pair.publicKey;
    if (this.#standIn?.signer !== signer || now > this.#standIn.iat + STAND_IN_LIFETIME / 2) {
      this.#standIn = { creds: signStandIn(this.#signer, now), iat: now, signer };
    }
    return this.#standIn.creds;
  }
}
