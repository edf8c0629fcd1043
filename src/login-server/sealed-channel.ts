// The encryption between NATS servers and the callout. nkeys.js redoes the key agreement for each message, which
// takes many milliseconds in JavaScript; here it is done once for each server.
import { randomBytes } from 'node:crypto';
import { Prefix } from 'nkeys.js';
import { Codec } from 'nkeys.js/lib/codec.js';
import nacl from 'tweetnacl';
import { isPublicKey } from '../jwt/keys.ts';

const VERSION = Buffer.from('xkv1');
const BODY_START = VERSION.length + nacl.box.nonceLength;
/** A server has a new curve key after each start. */
const MOST_PEERS = 1024;

export interface Opened {
  text: string;
  /** Seals the answer for the sender. */
  seal(text: string): Buffer;
}

export class SealedChannel {
  readonly #secretKey: Uint8Array;
  readonly #shared = new Map<string, Uint8Array>();

  constructor(curveSeed: string) {
    this.#secretKey = Codec.decodeSeed(Buffer.from(curveSeed)).buf;
  }

  /** Undefined unless the holder of the curve key `sender` sealed it for us. */
  open(sealed: Buffer, sender: string): Opened | undefined {
    if (sealed.length <= BODY_START || !sealed.subarray(0, VERSION.length).equals(VERSION)) return undefined;
    const known = this.#shared.get(sender);
    if (!known && !isPublicKey(sender, 'curve')) return undefined;
    const key = known ?? nacl.box.before(Codec.decode(Prefix.Curve, Buffer.from(sender)), this.#secretKey);
    const opened = nacl.box.open.after(sealed.subarray(BODY_START), sealed.subarray(VERSION.length, BODY_START), key);
    if (!opened) return undefined;
    if (!known) {
      if (this.#shared.size >= MOST_PEERS) this.#shared.delete(this.#shared.keys().next().value!);
      this.#shared.set(sender, key);
    }
    return {
      text: Buffer.from(opened).toString(),
      seal(text) {
        const nonce = randomBytes(nacl.box.nonceLength);
        return Buffer.concat([VERSION, nonce, nacl.box.after(Buffer.from(text), nonce, key)]);
      },
    };
  }
}
