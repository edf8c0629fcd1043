// Token logins a second through the auth callout, beside a responder that checks nothing.
// Alone: npx tsx bench/login.ts [logins]
import { json } from 'node:stream/consumers';
import { connect } from 'nats';
import { CALLOUT_SUBJECT, LOGIN_SERVER_INBOX, type LoginConfig } from '../src/api/login.ts';
import { LOGIN_SECRET_NAME, SecretKey } from '../src/api/names.ts';
import { KeyPair } from '../src/jwt/keys.ts';
import { decodeUnverified, encode } from '../src/jwt/token.ts';
import { SealedChannel } from '../src/login-server/sealed-channel.ts';
import { NatsLink } from '../src/nats/link.ts';
import { TestIssuer } from '../test/e2e/login/issuer.ts';
import { LoginStack } from '../test/e2e/login/stack.ts';
import { CertificateAuthority } from '../test/testbed/certificates.ts';
import { cleanupScope, onCleanup } from '../test/testbed/cleanup.ts';
import { repositoryPath } from '../test/testbed/paths.ts';
import { Process } from '../test/testbed/process.ts';

export interface LoginRates {
  logins: number;
  concurrency: number;
  /** With one login-server process and RS256 tokens. */
  calloutPerSecond: number;
  /** With a process that opens the request, signs the two JWTs and verifies nothing. */
  floorPerSecond: number;
  /** The login server's CPU time for one login. */
  cpuMsPerLogin: number;
}

const USERS = 200;
const WARM_UP = 500;

async function answerWithoutChecks({ callout, providers: [provider] }: LoginConfig): Promise<void> {
  const channel = new SealedChannel(callout!.curveSeed);
  const [calloutKey, grantKey] = [callout!.signingSeed, provider!.grants[0]!.signer!.seed].map((seed) =>
    KeyPair.fromSeed(seed),
  );
  const link = await NatsLink.open({ ...callout!, name: 'floor', inboxPrefix: LOGIN_SERVER_INBOX });
  link.subscribe(CALLOUT_SUBJECT, (message) => {
    const opened = channel.open(message.data, message.header('Nats-Server-Xkey')!)!;
    const { user_nkey: sub, server_id: server } = decodeUnverified(opened.text, 'authorization_request').nats;
    const iat = Math.floor(Date.now() / 1000);
    const jwt = encode(
      { sub, iat, nats: { type: 'user', issuer_account: provider!.account, tags: ['user:any'] } },
      grantKey!,
    );
    const nats = { type: 'authorization_response' as const, issuer_account: callout!.account, jwt };
    link.publish(message.reply, opened.seal(encode({ sub, aud: server.id, iat, nats }, calloutKey!)));
  });
  await link.flush();
  console.log('answering');
}

/** Each login is a new connection. One that is refused fails the measurement. */
async function loginsPerSecond(
  servers: string,
  tokens: string[],
  logins: number,
  concurrency: number,
): Promise<number> {
  let begun = 0;
  const client = async () => {
    while (begun < logins) {
      const token = tokens[begun++ % tokens.length];
      await (await connect({ servers, token, reconnect: false, timeout: 30_000 })).close();
    }
  };
  const started = performance.now();
  await Promise.all(Array.from({ length: concurrency }, client));
  return logins / ((performance.now() - started) / 1000);
}

/** Starts and stops its own control plane, operator and NATS server. */
export async function measureLogins({ logins = 5000, concurrency = 32 } = {}): Promise<LoginRates> {
  const end = cleanupScope();
  try {
    const authority = await CertificateAuthority.create();
    const [stack, issuer] = [await LoginStack.start(), await TestIssuer.start(authority, 'RS256')];
    await stack.applySecret('issuer-ca', { 'ca.crt': authority.cert });
    await stack.enable([
      stack.object('NatsAccount', 'app', {
        operatorRef: { name: stack.operator },
        ruleRef: { name: 'default-account' },
        scopes: [{ name: 'member', permissions: { pub: { allow: ['app.{{tag(user)}}.>'] } } }],
      }),
      stack.object('NatsIdentityProvider', 'people', {
        accountRef: { name: 'app' },
        oidc: { issuer: issuer.url, audiences: ['nats'], caSecretRef: { name: 'issuer-ca' } },
        grants: [{ match: { sub: 'user-*' }, scope: 'member', tags: { user: 'sub' } }],
      }),
    ]);
    const tokens = await Promise.all(
      Array.from({ length: USERS }, (_, index) => issuer.token({ sub: `user-${index}` })),
    );
    const load = (count: number) => loginsPerSecond(stack.nats.url, tokens, count, concurrency);

    const server = await stack.startLoginServer();
    const cpuSeconds = async () => (await server.metrics()).sum('process_cpu_seconds_total');
    await load(WARM_UP);
    const cpuBefore = await cpuSeconds();
    const calloutPerSecond = await load(logins);
    const cpuMsPerLogin = (((await cpuSeconds()) - cpuBefore) * 1000) / logins;
    await server.stop();

    const input = (await stack.plane.admin.secretData(LOGIN_SECRET_NAME, stack.namespace))[SecretKey.login];
    const floor = new Process(process.execPath, ['--import', 'tsx', import.meta.filename, '--floor'], {
      input,
      cwd: repositoryPath('.'),
    });
    onCleanup(() => floor.kill());
    await floor.until(() => floor.stdout.includes('answering'), { what: 'the responder', timeout: 60_000 });
    await load(WARM_UP);
    return { logins, concurrency, calloutPerSecond, floorPerSecond: await load(logins), cpuMsPerLogin };
  } finally {
    await end();
  }
}

if (process.argv[1] === import.meta.filename) {
  const [argument] = process.argv.slice(2);
  if (argument === '--floor') await answerWithoutChecks((await json(process.stdin)) as LoginConfig);
  else console.log(await measureLogins({ logins: argument === undefined ? undefined : Number(argument) }));
}
