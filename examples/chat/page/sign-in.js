/* global location, history */
// The OpenID Connect code flow with PKCE.

const base64url = (bytes) =>
  btoa(String.fromCharCode(...new Uint8Array(bytes))).replace(/[+/=]/g, (c) => ({ '+': '-', '/': '_', '=': '' })[c]);
const random = () => base64url(crypto.getRandomValues(new Uint8Array(32)));
const redirect_uri = `${location.origin}/`;

export async function fetchJson(url, options) {
  const response = await fetch(url, options);
  const body = await response.json();
  if (!response.ok) throw new Error(body.message ?? body.error_description ?? body.error);
  return body;
}

const discover = (issuer) => fetchJson(`${issuer}/.well-known/openid-configuration`);

export async function beginSignIn({ issuer, clientId }) {
  const [state, verifier] = [random(), random()];
  sessionStorage.setItem('sign-in', JSON.stringify({ state, verifier }));
  const query = new URLSearchParams({
    response_type: 'code',
    scope: 'openid',
    prompt: 'login',
    client_id: clientId,
    redirect_uri,
    state,
    code_challenge: base64url(await crypto.subtle.digest('SHA-256', new TextEncoder().encode(verifier))),
    code_challenge_method: 'S256',
  });
  location.assign(`${(await discover(issuer)).authorization_endpoint}?${query}`);
}

/** The ID token, if the issuer has just sent the browser back here. */
export async function finishSignIn({ issuer, clientId }) {
  const answer = new URLSearchParams(location.search);
  const begun = JSON.parse(sessionStorage.getItem('sign-in'));
  sessionStorage.removeItem('sign-in');
  history.replaceState(null, '', '/');
  if (!begun || answer.get('state') !== begun.state) return undefined;
  if (answer.has('error')) throw new Error(answer.get('error_description') ?? answer.get('error'));
  const body = new URLSearchParams({
    grant_type: 'authorization_code',
    client_id: clientId,
    redirect_uri,
    code: answer.get('code'),
    code_verifier: begun.verifier,
  });
  return (await fetchJson((await discover(issuer)).token_endpoint, { method: 'POST', body })).id_token;
}
