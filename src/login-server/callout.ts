// Answers one auth callout request.
import { CALLOUT_REPLY_PREFIX, type CalloutConfig, type GrantSigner } from '../api/login.ts';
import type { AuthorizationRequestBody, AuthorizationRequestClaims } from '../jwt/claims.ts';
import { connectionTypesOf, isInNetworks } from '../jwt/client-limits.ts';
import { readable } from '../jwt/error.ts';
import { KeyPair, isPublicKey } from '../jwt/keys.ts';
import { decode, encode } from '../jwt/token.ts';
import type { Message } from '../nats/link.ts';
import type { Decision, Decisions } from './decisions.ts';
import { type Admission, signLogin, subjectToken } from './grants.ts';
import { LIMITS } from './limits.ts';
import type { Logins } from './logins.ts';
import { Refusal } from './refusal.ts';
import { credentialOf } from './routing.ts';
import { type Opened, SealedChannel } from './sealed-channel.ts';

const AUDIENCE = 'nats-authorization-request';
const LARGEST_REQUEST = 8 * LIMITS.tokenBytes;
/** A request lasts two seconds by the server's clock, which may differ from ours. */
const CLOCK_TOLERANCE_SECONDS = 60;

type Client = AuthorizationRequestBody['client_info'];

/** Older servers apply neither of these to a callout login. */
function checkConnection({ src, connectionTypes }: GrantSigner, client: Client): void {
  if (src.length > 0 && !isInNetworks(client.host ?? '', src)) {
    throw new Refusal('forbidden', 'the scope does not allow this address');
  }
  const types = connectionTypesOf(client.kind, client.type);
  // The request does not tell a client inside the server's process from one on its port.
  if (types.includes('STANDARD')) types.push('IN_PROCESS');
  if (connectionTypes.length > 0 && !types.some((type) => connectionTypes.includes(type))) {
    throw new Refusal('forbidden', 'the scope does not allow this type of connection');
  }
}

/**
 * The `name` of the login's JWT. At a config reload the server asks again, with that name as the user name and without
 * the token. So the JWT has no name, unless the scope's subjects need one or it is the user name that the client sent.
 */
function nameFor({ signer, identity }: Admission, decision: Decision, user: string | undefined): string | undefined {
  const harmless = decision.credential === 'password' && user === identity.name && /^[a-z0-9_-]+$/.test(user);
  return signer.usesName || harmless ? subjectToken(identity.name) : undefined;
}

export class Callout {
  readonly #account: string;
  readonly #signer: KeyPair;
  readonly #channel: SealedChannel;
  readonly #logins: Logins;
  readonly #decisions: Decisions;

  constructor(
    config: Pick<CalloutConfig, 'account' | 'signingSeed' | 'curveSeed'>,
    logins: Logins,
    decisions: Decisions,
  ) {
    this.#account = config.account;
    this.#signer = KeyPair.fromSeed(config.signingSeed, 'account');
    this.#channel = new SealedChannel(config.curveSeed);
    this.#logins = logins;
    this.#decisions = decisions;
  }

  /** Undefined for a request that is not a server's, which gets no answer at all. */
  async answer(message: Message): Promise<Buffer | undefined> {
    const decision: Decision = { via: 'callout' };
    let asked: { request: AuthorizationRequestClaims; opened: Opened } | undefined;
    const outcome = await this.#decisions.decide(decision, () => {
      asked = this.#read(message);
      return this.#login(asked.request.nats, decision);
    });
    if (!asked) return undefined;
    const { user_nkey: sub, server_id: server } = asked.request.nats;
    const result = outcome instanceof Refusal ? { error: outcome.reason } : { jwt: outcome };
    const nats = { type: 'authorization_response' as const, issuer_account: this.#account, ...result };
    return asked.opened.seal(encode({ sub, aud: server.id, iat: Math.floor(Date.now() / 1000), nats }, this.#signer));
  }

  /** Server keys change at each start, so the trust comes from the subject: no user of the account may publish on it. */
  #read(message: Message): { request: AuthorizationRequestClaims; opened: Opened } {
    const foreign = (why: string): Refusal => new Refusal('bad_request', `the callout request ${why}`);
    if (message.data.length > LARGEST_REQUEST) throw foreign(`has over ${LARGEST_REQUEST} bytes`);
    if (!message.reply.startsWith(CALLOUT_REPLY_PREFIX)) throw foreign("wants its answer outside a server's inbox");
    const sender = message.header('Nats-Server-Xkey') ?? '';
    const opened = this.#channel.open(message.data, sender);
    if (!opened) throw foreign('is not sealed to our curve key');
    const request = readable(() => decode(opened.text, 'authorization_request'));
    if (!request) throw foreign('is not signed by a server');
    const { iss, sub, aud, exp = 0, nats } = request;
    if (iss !== nats.server_id.id || sender !== nats.server_id.xkey) throw foreign('is not from the server it names');
    if (sub !== this.#account || aud !== AUDIENCE || !isPublicKey(nats.user_nkey, 'user')) {
      throw foreign('is not meant for this callout');
    }
    if (exp + CLOCK_TOLERANCE_SECONDS < Date.now() / 1000) throw foreign('has expired');
    return { request, opened };
  }

  async #login(request: AuthorizationRequestBody, decision: Decision): Promise<string> {
    const { client_info: client, connect_opts: sent, client_tls: tls, user_nkey: userKey } = request;
    decision.host = client.host;
    const credential = credentialOf(sent, tls?.verified_chains?.[0], client.host ?? '');
    const admission = await this.#logins.admit(credential, decision);
    checkConnection(admission.signer, client);
    const jwt = signLogin(admission, userKey, nameFor(admission, decision, sent.user));
    Object.assign(decision, { userKey, expiresAt: admission.expiresAt });
    return jwt;
  }
}
