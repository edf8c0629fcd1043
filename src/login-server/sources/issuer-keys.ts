// The signing keys of one provider's OIDC issuer. Never shared between providers, each of which brings its own CA.
import { get } from 'node:https';
import { type JSONWebKeySet, type JWTVerifyGetKey, createLocalJWKSet, errors } from 'jose';
import { LIMITS } from '../limits.ts';
import { Refusal } from '../refusal.ts';
import { NameLookups } from './name-lookups.ts';

const FRESH_MS = 5 * 60_000;
/** How long keys are still used while the issuer cannot be reached. */
const USABLE_MS = 60 * 60_000;
/** Anybody can send a token with an unknown key, and must not be able to make us flood the issuer. */
const PAUSE_MS = 2000;

const names = new NameLookups();

/** Over https only, following no redirect. Nothing of the answer is quoted in an error. */
function fetchJson(
  url: URL,
  ca: string | undefined,
  tenant: boolean,
  signal: AbortSignal,
): Promise<Record<string, unknown>> {
  return new Promise((resolve, reject) => {
    const fail = (why: string): void => {
      reject(new Error(`${url.origin}${url.pathname.slice(0, 200)} ${why}`));
      request.destroy();
    };
    const failed = (error: NodeJS.ErrnoException): void =>
      fail(signal.aborted ? `took over ${LIMITS.issuerMs} ms` : `cannot be read (${error.code ?? error.name})`);
    const headers = { accept: 'application/json' };
    const request = get(url, { ca, signal, headers, agent: false, lookup: names.for(tenant, signal) }, (response) => {
      response.on('error', failed);
      if (response.statusCode !== 200) return fail(`answers ${response.statusCode}`);
      const chunks: Buffer[] = [];
      let bytes = 0;
      response.on('data', (chunk: Buffer) => {
        bytes += chunk.length;
        if (bytes > LIMITS.issuerBytes) fail(`has over ${LIMITS.issuerBytes} bytes`);
        else chunks.push(chunk);
      });
      response.on('end', () => {
        try {
          resolve({ ...(JSON.parse(Buffer.concat(chunks).toString()) as object) });
        } catch {
          fail('is not JSON');
        }
      });
    });
    request.on('error', failed);
  });
}

export interface IssuerOptions {
  issuer: string;
  ca?: string;
  tenant: boolean;
}

async function fetchKeys({ issuer, ca, tenant }: IssuerOptions): Promise<JWTVerifyGetKey> {
  const signal = AbortSignal.timeout(LIMITS.issuerMs);
  const discovery = new URL(`${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`);
  const { issuer: claimed, jwks_uri: address } = await fetchJson(discovery, ca, tenant, signal);
  if (claimed !== issuer) throw new Error('its discovery document names another issuer');
  const url = typeof address === 'string' && URL.canParse(address) ? new URL(address) : undefined;
  if (url?.protocol !== 'https:' || url.username || url.password) throw new Error('its jwks_uri is not an https URL');
  // With its own CA, a tenant could send us to any path of any internal service.
  const trusted = tenant && url.origin !== discovery.origin ? undefined : ca;
  return createLocalJWKSet((await fetchJson(url, trusted, tenant, signal)) as unknown as JSONWebKeySet);
}

export class IssuerKeys {
  readonly #options: IssuerOptions;
  #known: { find: JWTVerifyGetKey; at: number } | undefined;
  #loading: Promise<void> | undefined;
  #triedAt = -Infinity;
  #failure: string | undefined;

  constructor(options: IssuerOptions) {
    this.#options = options;
  }

  readonly find: JWTVerifyGetKey = async (header, token) => {
    const age = performance.now() - (this.#known?.at ?? -Infinity);
    if (age > USABLE_MS) await this.#refresh();
    else if (age > FRESH_MS) void this.#refresh();
    try {
      return await this.#usable()(header, token);
    } catch (error) {
      if (!(error instanceof errors.JWKSNoMatchingKey)) throw error;
      await this.#refresh();
      return this.#usable()(header, token);
    }
  };

  #usable(): JWTVerifyGetKey {
    if (this.#known && performance.now() - this.#known.at <= USABLE_MS) return this.#known.find;
    throw new Refusal('unavailable', `the issuer's keys cannot be fetched: ${this.#failure}`);
  }

  #refresh(): Promise<void> | undefined {
    if (performance.now() - this.#triedAt >= PAUSE_MS) this.#loading ??= this.#load();
    return this.#loading;
  }

  async #load(): Promise<void> {
    try {
      this.#known = { find: await fetchKeys(this.#options), at: performance.now() };
    } catch (error) {
      this.#failure = (error as Error).message;
    }
    this.#triedAt = performance.now();
    this.#loading = undefined;
  }
}
