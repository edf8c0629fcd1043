// Which providers may see a credential. A tenant's provider sees only logins that name it: by any other rule it
// could take over, block or watch the logins of another by copying its issuer, its CA or a user's name.
import type { LoginProvider } from '../api/login.ts';
import { type ObjectName, sameName } from '../api/objects.ts';
import { Refusal } from './refusal.ts';

export type Credential = { provider?: ObjectName } & (
  | { type: 'token'; token: string }
  | { type: 'password'; user: string; password: string; host: string }
  /** The leaf first. The client has proved that it holds the leaf's key. */
  | { type: 'certificate'; chain: (string | Buffer)[] }
);

export interface ConnectFields {
  user?: string;
  pass?: string;
  auth_token?: string;
}

/** bcrypt reads no further. */
export const LONGEST_PASSWORD = 72;

/** Takes `<namespace>/<provider>/` off the front. */
export function splitAddress(text: string): { provider?: ObjectName; rest: string } {
  const [prefix, namespace, name] = /^([a-z0-9-]{1,63})\/([a-z0-9.-]{1,253})(?:\/|$)/.exec(text) ?? [];
  return prefix && namespace && name
    ? { provider: { namespace, name }, rest: text.slice(prefix.length) }
    : { rest: text };
}

/** A client has one credential: a wrong token or password never falls back on the certificate. */
export function credentialOf(fields: ConnectFields, chain: string[] | undefined, host: string): Credential {
  const { user = '', pass = '' } = fields;
  // The server gives an MQTT password as the token too.
  const sent = fields.auth_token === pass ? undefined : fields.auth_token;
  const { provider, rest: name } = splitAddress(user);
  const inToken = splitAddress(sent || pass);
  // MQTT and many tools have only a password to put a token in.
  const isToken = inToken.rest.length > LONGEST_PASSWORD && inToken.rest.startsWith('eyJ');
  if (sent || isToken) return { type: 'token', token: inToken.rest, provider: inToken.provider ?? provider };
  if (pass) return { type: 'password', user: name, password: pass, host, provider };
  if (chain?.length && name === '') return { type: 'certificate', chain, provider };
  throw new Refusal('no_credential', 'the client sent no token, no password, and no certificate without a user name');
}

/** `home` is the namespace of a ServiceAccount token, whose own providers need not be named. */
export function candidates<T extends Pick<LoginProvider, 'namespace' | 'name' | 'tenant'>>(
  providers: T[],
  named: ObjectName | undefined,
  home?: string,
): T[] {
  if (named) return providers.filter((provider) => sameName(provider, named));
  const own = home === undefined ? [] : providers.filter(({ tenant, namespace }) => tenant && namespace === home);
  return [...providers.filter(({ tenant }) => !tenant), ...own];
}
