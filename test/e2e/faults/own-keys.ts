// The keys whose seeds stay with the workloads.
import { formatCreds } from '../../../src/jwt/creds.ts';
import { KeyPair } from '../../../src/jwt/keys.ts';

export class OwnKeys {
  readonly #byName = new Map<string, KeyPair>();
  readonly #byPublicKey = new Map<string, KeyPair>();

  /** The same for every user that has this name, so that a key comes back after it was revoked. */
  publicKey(user: string, number: number) {
    const pair = this.#byName.get(`${user} ${number}`) ?? KeyPair.generate('user');
    this.#byName.set(`${user} ${number}`, pair);
    this.#byPublicKey.set(pair.publicKey, pair);
    return pair.publicKey;
  }

  /** The next user of this name brings other keys. */
  retire(user: string) {
    for (const name of this.#byName.keys()) if (name.startsWith(`${user} `)) this.#byName.delete(name);
  }

  has(publicKey: string) {
    return this.#byPublicKey.has(publicKey);
  }

  /** What a workload makes of the JWT in its Secret, if it is for one of these keys. */
  creds(publicKey: string, jwt: string) {
    const pair = this.#byPublicKey.get(publicKey);
    return pair && formatCreds(jwt, pair.seed);
  }
}
