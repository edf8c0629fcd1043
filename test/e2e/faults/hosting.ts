// Somebody else's NATS, with the external accounts. The operator never sees more of it than a signing key.
import { KeyPair } from '../../../src/jwt/keys.ts';
import { encode } from '../../../src/jwt/token.ts';
import { NatsCluster, type NatsServer } from '../../testbed/index.ts';
import { EXTERNAL } from './model.ts';

const LIMITS = { conn: -1, subs: -1, data: -1, payload: -1 };
const newKey = () => KeyPair.generate('account');

export class Hosting {
  servers: NatsServer[] = [];
  readonly #accounts = new Map(EXTERNAL.map((name) => [name, { identity: newKey(), keys: [newKey(), newKey()] }]));

  async start() {
    const operator = KeyPair.generate('operator');
    const sign = (sub: string, nats: any) => encode({ sub, iat: Math.floor(Date.now() / 1000), nats }, operator);
    const preload = [...this.#accounts.values()].map(({ identity: { publicKey }, keys }) => {
      const nats = { type: 'account', limits: LIMITS, signing_keys: keys.map((key) => key.publicKey) };
      return `${publicKey}: "${sign(publicKey, nats)}"`;
    });
    const authConf = [
      `operator: "${sign(operator.publicKey, { type: 'operator' })}"`,
      'resolver: MEMORY',
      `resolver_preload: { ${preload.join(', ')} }\n`,
    ];
    this.servers = (await NatsCluster.start(authConf.join('\n'), { name: 'hosting', jetstream: false })).servers;
  }

  publicKey(account: string) {
    return this.#accounts.get(account)!.identity.publicKey;
  }

  /** It hands out two keys in turn, and trusts both. */
  signingKey(account: string, number: number) {
    return this.#accounts.get(account)!.keys[number % 2]!;
  }
}
