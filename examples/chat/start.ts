// `make chat`: this example on a throwaway control plane and NATS server, until Ctrl-C.
import { once } from 'node:events';
import { CertificateAuthority } from '../../test/testbed/certificates.ts';
import { cleanUpEverything, onCleanup } from '../../test/testbed/cleanup.ts';
import { readManifests } from '../../test/testbed/objects.ts';
import { LoginStack, httpsFlags } from '../../test/e2e/login/stack.ts';
import { serveSite } from './site.ts';

try {
  console.log('Starting a control plane, the operator, NATS and the login server. The first run builds them.');
  const authority = await CertificateAuthority.create();
  const certificate = await authority.issueForLoopback();
  const site = await serveSite(certificate);
  onCleanup(() => site.server.close().closeAllConnections());

  const stack = await LoginStack.start({ websocket: true });
  const [account, provider] = readManifests(import.meta.dirname);
  provider!.spec.oidc = { ...provider!.spec.oidc, issuer: site.url, caSecretRef: { name: 'issuer-ca' } };
  provider!.spec.serverUrls = [stack.nats.server().websocketUrl];
  await stack.applySecret('issuer-ca', { 'ca.crt': authority.cert });
  await stack.enable([account!, provider!]);
  const server = await stack.startLoginServer([...httpsFlags(certificate).args, '--cors-origin', site.url]);
  site.loginServer = `https://${await server.address('https')}`;

  console.log(`
Open ${site.url} in two windows, and sign in with two names.

The certificate is a throwaway one, so the browser warns. If signing in fails,
open ${site.loginServer} once and accept it there too. Ctrl-C discards everything.
`);
  await Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
} finally {
  await cleanUpEverything();
}
