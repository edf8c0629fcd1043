// Serves the page, and an OpenID Connect server that believes any name. For trying the example on loopback only.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { type Server, createServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { exportJWK, generateKeyPair } from 'jose';
import Provider from 'oidc-provider';

const CLIENT_ID = 'chat';
const FILES = new Map([
  ['/', ['page/index.html', 'text/html']],
  ['/style.css', ['page/style.css', 'text/css']],
  ['/app.js', ['page/app.js', 'text/javascript']],
  ['/sign-in.js', ['page/sign-in.js', 'text/javascript']],
  ['/nats.js', ['../../node_modules/nats.ws/esm/nats.js', 'text/javascript']],
]);
const NAME_FORM = `<!doctype html><html lang="en"><meta charset="utf-8"><title>Sign in</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,"><link rel="stylesheet" href="/style.css">
<form class="card narrow" method="post"><h1>Who are you?</h1><p>This identity server believes any name.</p>
<label>Name <input name="name" required maxlength="40" autofocus></label><button>Continue</button></form>`;

export interface Site {
  /** Of the page, and of the issuer. */
  url: string;
  /** The login server's URL, for the page. It can only start once it knows ours. */
  loginServer?: string;
  server: Server;
}

async function createIssuer(url: string): Promise<Provider> {
  const { privateKey } = await generateKeyPair('RS256', { extractable: true });
  return new Provider(url, {
    clients: [{ client_id: CLIENT_ID, redirect_uris: [`${url}/`], token_endpoint_auth_method: 'none' }],
    jwks: { keys: [await exportJWK(privateKey)] },
    cookies: { keys: [randomBytes(32).toString('hex')] },
    features: { devInteractions: { enabled: false } },
    ttl: { AccessToken: 3600, Grant: 3600, IdToken: 3600, Interaction: 600, Session: 3600 },
    clientBasedCORS: (_, origin) => origin === url,
    findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
  });
}

async function askName(issuer: Provider, request: IncomingMessage, response: ServerResponse): Promise<void> {
  const accountId = request.method === 'POST' && new URLSearchParams(await text(request)).get('name');
  if (!accountId) return void response.writeHead(200, { 'Content-Type': 'text/html' }).end(NAME_FORM);
  const grant = new issuer.Grant({ accountId, clientId: CLIENT_ID });
  grant.addOIDCScope('openid');
  await issuer.interactionFinished(request, response, {
    login: { accountId },
    consent: { grantId: await grant.save() },
  });
}

export async function serveSite(certificate: { cert: string; key: string }): Promise<Site> {
  const server = createServer(certificate);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const site: Site = { url: `https://127.0.0.1:${(server.address() as AddressInfo).port}`, server };
  const issuer = await createIssuer(site.url);
  const answerAsIssuer = issuer.callback();
  server.on('request', (request: IncomingMessage, response: ServerResponse) => {
    const [path = ''] = (request.url ?? '').split('?');
    const [file, type] = FILES.get(path) ?? [];
    if (file) {
      response.writeHead(200, { 'Content-Type': type }).end(readFileSync(new URL(file, import.meta.url)));
    } else if (path === '/config.json') {
      response.end(JSON.stringify({ issuer: site.url, clientId: CLIENT_ID, loginServer: site.loginServer }));
    } else if (path.startsWith('/interaction/')) {
      askName(issuer, request, response).catch(() => response.writeHead(303, { Location: '/' }).end());
    } else {
      void answerAsIssuer(request, response);
    }
  });
  return site;
}
