// One provider of the login Secret, with what is worth keeping between logins.
import { type LoginProvider, type LoginSource, bcryptCost } from '../api/login.ts';
import { same } from '../common/equality.ts';
import { keyOf } from '../common/object-key.ts';
import { KeyPair } from '../jwt/keys.ts';
import { type Admission, type Identity, grantMatches, tagsFor } from './grants.ts';
import { InFlightLimit, LIMITS } from './limits.ts';
import { Refusal } from './refusal.ts';
import { type Certificate, parseAuthorities } from './sources/certificates.ts';
import { IssuerKeys } from './sources/issuer-keys.ts';

export class Provider {
  readonly config: LoginProvider;
  readonly id: string;
  readonly namespace: string;
  readonly name: string;
  readonly tenant: boolean;
  readonly source: LoginSource;
  readonly tokenLimit: InFlightLimit;
  readonly issuerKeys: IssuerKeys | undefined;
  readonly authorities: Certificate[];
  readonly hashes: ReadonlyMap<string, string>;
  readonly highestCost: number;
  readonly #keys: (KeyPair | undefined)[];

  /** `earlier` is the same provider before an edit. Its issuer's keys are kept if the source is unchanged. */
  constructor(config: LoginProvider, earlier?: Provider) {
    const { namespace, name, tenant, source, grants } = config;
    this.config = config;
    this.id = keyOf(config);
    this.namespace = namespace;
    this.name = name;
    this.tenant = tenant;
    this.source = source;
    this.tokenLimit = earlier?.tokenLimit ?? new InFlightLimit(LIMITS.tokensInFlightPerProvider, 'token checks');
    const kept = same(earlier?.source, source) ? earlier?.issuerKeys : undefined;
    this.issuerKeys = source.type === 'oidc' ? (kept ?? new IssuerKeys({ ...source, tenant })) : undefined;
    this.authorities = source.type === 'certificates' ? parseAuthorities(source.ca) : [];
    this.hashes = new Map(source.type === 'passwords' ? source.hashes.filter(([, hash]) => bcryptCost(hash)) : []);
    this.highestCost = Math.max(0, ...[...this.hashes.values()].map((hash) => bcryptCost(hash) ?? 0));
    this.#keys = grants.map(({ signer }) => signer && KeyPair.fromSeed(signer.seed, 'account'));
  }

  /** The index of the first grant that matches, or -1. */
  findGrant(identity: Identity): number {
    return this.config.grants.findIndex((grant) => grantMatches(grant, identity));
  }

  admit(identity: Identity, index: number, now: number): Admission {
    const { account, notBefore, grants } = this.config;
    const grant = grants[index];
    const key = this.#keys[index];
    if (!grant?.signer || !key) throw new Refusal('unavailable', "the grant has no key; see the provider's status");
    if (now < notBefore) throw new Refusal('forbidden', 'the account admits nobody yet');
    const expiresAt = Math.floor(Math.min(Math.round(now) + grant.ttl, identity.expiresAt ?? Infinity));
    if (!(expiresAt > now)) throw new Refusal('invalid_credential', 'the credential has expired');
    return { identity, account, grant, signer: grant.signer, key, tags: tagsFor(grant, identity), expiresAt };
  }
}
