// The two endpoints, for clients that fetch a JWT before they connect. docs/reference/openapi.yaml describes them.
import { type KeyObject, constants, verify } from 'node:crypto';
import * as z from 'zod';
import { formatTime } from '../../api/units.ts';
import { KeyPair, isPublicKey } from '../../jwt/keys.ts';
import type { Decision } from '../decisions.ts';
import { fillTags, signLogin, subjectToken } from '../grants.ts';
import type { Login, Logins } from '../logins.ts';
import { Refusal } from '../refusal.ts';
import { splitAddress } from '../routing.ts';
import { parseChain } from '../sources/certificates.ts';

export interface Call {
  body: unknown;
  authorization: string | undefined;
  /** The certificates that the client sent, the leaf first. */
  chain(): Buffer[];
  /** Of the NatsOperator. */
  namespace: string;
  logins: Logins;
  decision: Decision;
}

const PUBLIC_KEY_HELP = 'publicKey must be the public key of a user nkey, which starts with U';
const publicKey = z.string({ error: PUBLIC_KEY_HELP }).refine((text) => isPublicKey(text, 'user'), PUBLIC_KEY_HELP);
const text = (field: string): z.ZodString => z.string({ error: `${field} must be text` });
const NO_OBJECT = { error: 'the body must be a JSON object' };

const tokenRequest = z.object({ token: text('token').optional(), publicKey: publicKey.optional() }, NO_OBJECT);
const deviceRequest = z.object({ publicKey, signature: text('signature') }, NO_OBJECT);

function parse<T>(schema: z.ZodType<T>, body: unknown): T {
  const { data, error } = schema.safeParse(body);
  if (error) throw new Refusal('bad_request', error.issues[0]?.message ?? NO_OBJECT.error);
  return data;
}

function issue(login: Login, sentKey: string | undefined, decision: Decision): object {
  const { grant, signer, tags, identity, expiresAt } = login;
  if (sentKey === undefined && !signer.bearer) {
    throw new Refusal('bad_request', 'send publicKey: the scope allows no bearer JWT');
  }
  // A bearer JWT works without the seed, so its holder could pick somebody else's key for {{subject()}}.
  const ownKey = signer.bearer && signer.usesSubject ? undefined : sentKey;
  const userKey = ownKey ?? KeyPair.generate('user').publicKey;
  const name = subjectToken(identity.name);
  const jwt = signLogin(login, userKey, name);
  Object.assign(decision, { userKey, expiresAt });
  const mappings = Object.entries(grant.streamMappings).map(([key, value]) => [key, fillTags(value, tags)] as const);
  return {
    jwt,
    bearer: signer.bearer,
    name: identity.name,
    expiresAt: formatTime(expiresAt),
    natsServers: login.serverUrls,
    subjectPrefix: fillTags(grant.subjectPrefix, tags),
    streamMappings: Object.fromEntries(mappings),
  };
}

export async function tokenEndpoint({ body, authorization, logins, decision }: Call): Promise<object> {
  const request = parse(tokenRequest, body);
  const sent = request.token ?? /^Bearer +(\S+)$/i.exec(authorization ?? '')?.[1];
  if (!sent) throw new Refusal('no_credential', 'the request has no token');
  const { provider, rest: token } = splitAddress(sent);
  return issue(await logins.admit({ type: 'token', token, provider }, decision), request.publicKey, decision);
}

/** ECDSA comes in two encodings and RSA in two paddings, and a device's library may offer only one. */
function isSignedBy(key: KeyObject, data: string, signature: Buffer): boolean {
  const algorithm = key.asymmetricKeyType?.startsWith('ed') ? null : 'sha256';
  const forms = [{}, { dsaEncoding: 'ieee-p1363' as const }, { padding: constants.RSA_PKCS1_PSS_PADDING }];
  return forms.some((form) => {
    try {
      return verify(algorithm, Buffer.from(data), { key, ...form }, signature);
    } catch {
      return false;
    }
  });
}

/** `service` is a provider in the operator's namespace, or `<namespace>/<name>`. */
export async function deviceEndpoint(call: Call, service: string, resource: string): Promise<object> {
  const { logins, decision } = call;
  const chain = call.chain();
  const [leaf] = parseChain(chain.slice(0, 1));
  if (!leaf) throw new Refusal('no_credential', 'the client sent no certificate');
  const request = parse(deviceRequest, call.body);
  const address = splitAddress(service);
  const provider = (address.rest === '' && address.provider) || { namespace: call.namespace, name: service };
  const login = await logins.admit({ type: 'certificate', chain, provider }, decision);
  if (resource !== login.identity.name)
    throw new Refusal('forbidden', "the resource is not the certificate's identity");
  if (!isSignedBy(leaf.x509.publicKey, request.publicKey, Buffer.from(request.signature, 'base64'))) {
    throw new Refusal('invalid_credential', "publicKey is not signed with the certificate's key");
  }
  return issue(login, request.publicKey, decision);
}
