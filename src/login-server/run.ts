// Puts the login server together. All that it knows comes from one Secret.
import type { Worker } from 'node:worker_threads';
import { LOGIN_FORMAT, type LoginConfig, readLoginConfig } from '../api/login.ts';
import { LOGIN_SECRET_NAME, SecretType } from '../api/names.ts';
import { Informer } from '../kube/informer.ts';
import { type Identified, SECRET, type Secret } from '../kube/resources.ts';
import type { RunningProcess } from '../process/process.ts';
import { CalloutLink } from './callout-link.ts';
import { Callout } from './callout.ts';
import { Decisions } from './decisions.ts';
import { type HttpsOptions, serveHttps } from './https/server.ts';
import { Logins } from './logins.ts';
import { PasswordPool } from './sources/password-pool.ts';
import { TokenReviews } from './sources/tokens.ts';

export interface LoginServerOptions {
  namespace: string;
  https: HttpsOptions | undefined;
  startPasswordWorker(): Worker;
}

const UNREADABLE = `Secret ${LOGIN_SECRET_NAME} is not in format ${LOGIN_FORMAT}, so every login is refused; run the operator and the login server in the same version`;

export async function runLoginServer(process: RunningProcess, options: LoginServerOptions): Promise<void> {
  const { client, log, metrics } = process;
  const passwords = new PasswordPool(options.startPasswordWorker);
  const logins = new Logins(new TokenReviews(client), passwords, log);
  const decisions = new Decisions(log, metrics);
  const link = new CalloutLink((config) => new Callout(config, logins, decisions), log);
  for (const [name, help, read] of [
    ['providers', 'Providers that take logins', () => logins.providerCount],
    ['callout_connected', '1 while the callout is connected to NATS', () => Number(link.connected)],
    ['password_checks', 'Password checks that run or wait', () => passwords.inFlight],
  ] as const) {
    metrics.gauge(`nats_jwt_login_${name}`, help, [], () => [[{}, read()]]);
  }

  const secret = new Informer<Secret, Identified & { config: LoginConfig | undefined }>(client, {
    resource: SECRET,
    namespaces: [options.namespace],
    fieldSelector: `metadata.name=${LOGIN_SECRET_NAME}`,
    reduce: ({ metadata: { name, namespace, uid, resourceVersion }, type, data = {} }) => ({
      metadata: { name, namespace, uid, resourceVersion },
      config: type === SecretType.login ? readLoginConfig({ data }) : undefined,
    }),
    log,
  });
  let unlisted: string | undefined = 'waiting for the API server';
  let unreadable: string | undefined;
  secret.onError((error) => (unlisted &&= `cannot read Secret ${LOGIN_SECRET_NAME}: ${error.message}`));
  secret.onChange((_, after) => {
    const config = after?.config;
    unreadable = after && !config ? UNREADABLE : undefined;
    logins.setProviders(config?.providers ?? []);
    link.configure(config?.callout);
    if (unreadable) log.error({}, unreadable);
    else log.info({ providers: logins.providerCount, version: after?.metadata.resourceVersion }, 'providers loaded');
  });
  // With no provider yet it is ready, so that a chart can be installed before the first one.
  process.addReadinessCheck(() => unlisted ?? unreadable ?? link.problem);
  process.onShutdown(() => {
    secret.stop();
    return link.stop();
  });

  if (options.https) await serveHttps(process, options.https, logins, decisions);
  secret.start();
  await secret.whenSynced();
  unlisted = undefined;
}
