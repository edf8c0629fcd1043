// What the tests of the permission model share.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Msg, NatsConnection } from 'nats';
import { expect } from 'vitest';
import type { KeyPair } from '../../../src/jwt/keys.ts';
import { decode, encode } from '../../../src/jwt/token.ts';
import { eventually, parseManifests, program, repositoryPath, run, temporaryDirectory } from '../../testbed/index.ts';
import type { KubeObject, Ref, Scenario } from '../../testbed/index.ts';

export const timeout = 30_000;

/** The manifests of a folder under examples/, moved to the scenario's operator and its namespaces `main` and `apps`. */
export function exampleManifests(t: Scenario, folder: string): KubeObject[] {
  const directory = repositoryPath(`examples/${folder}`);
  const files = readdirSync(directory).filter((name) => name.endsWith('.yaml'));
  const text = files.map((name) => readFileSync(join(directory, name), 'utf8')).join('---\n');
  return parseManifests(
    text
      .replaceAll('root-operator', 'root')
      .replaceAll('nats-cluster', t.ns())
      .replaceAll('app-namespace', t.ns('apps')),
  );
}

/** Applies an example, and waits until all of it is Ready without a warning. */
export async function applyExample(t: Scenario, folder: string): Promise<void> {
  for (const object of await t.apply(exampleManifests(t, folder))) {
    expect((await t.condition(object, 'Ready')).message).not.toContain('Warning');
  }
}

export const exampleUser = (name: string): Ref => ({ kind: 'NatsUser', name, namespace: 'apps' });

/** Applies a user and connects as it. */
export async function connectAs(t: Scenario, user: KubeObject): Promise<NatsConnection> {
  return t.nats.connect(await t.creds(await t.apply(user)));
}

/** A connection without limits in an account of the first namespace. */
export function connectTo(t: Scenario, account: string): Promise<NatsConnection> {
  return connectAs(t, t.user(`${account}-client`, { accountRef: { name: account } }));
}

export async function accountClaims(t: Scenario, account: Ref) {
  return decode((await t.get(account)).status.jwt, 'account');
}

/** Collects what arrives from now on. */
export async function listen(connection: NatsConnection, subject: string, queue?: string): Promise<Msg[]> {
  const received: Msg[] = [];
  connection.subscribe(subject, { queue, callback: (error, message) => void (error ?? received.push(message)) });
  await connection.flush();
  return received;
}

/** Whether a message crosses between two clients of one server, which queues it before it answers the flushes. */
export async function flows(from: NatsConnection, subject: string, to: NatsConnection, arrivesOn = subject) {
  const subscription = to.subscribe(arrivesOn, { callback: () => {} });
  await to.flush();
  from.publish(subject);
  await from.flush();
  await to.flush();
  subscription.unsubscribe();
  return subscription.getReceived() > 0;
}

export async function serve(connection: NatsConnection, subject: string, answer: string, queue?: string) {
  connection.subscribe(subject, { queue, callback: (error, request) => void (error ?? request.respond(answer)) });
  await connection.flush();
}

export async function ask(connection: NatsConnection, subject: string): Promise<string> {
  return (await connection.request(subject, '', { timeout })).string();
}

export async function untilRefused(t: Scenario, creds: string): Promise<void> {
  await eventually(async () => expect(await t.nats.admits(creds)).toBe(false));
}

/** Answers an account's login requests. `place` gives the account for a client's name; it may publish to `granted`. */
export async function calloutService(
  t: Scenario,
  { metadata: { name, namespace }, status }: KubeObject,
  serviceKey: KeyPair,
  signer: KeyPair,
  place: (clientName: string | undefined) => string | undefined,
) {
  await t.apply(t.secretManifest('service-seed', { 'seed.nk': serviceKey.seed }, namespace));
  const keys = { identitySecretRef: { name: 'service-seed' } };
  const service = await connectAs(t, t.user('service', { accountRef: { name, namespace }, keys }, namespace));
  const subscription = service.subscribe('$SYS.REQ.USER.AUTH', {
    callback: (_, request) => {
      const { user_nkey: sub, server_id, connect_opts } = decode(request.string(), 'authorization_request').nats;
      const issuer_account = place(connect_opts.name);
      // Without `subs` the server closes the connection a moment after it has admitted it.
      const rights = { pub: { allow: ['granted'] }, subs: -1, payload: -1 };
      const jwt = encode({ sub, iat: 1, nats: { type: 'user', issuer_account, ...rights } }, signer);
      const verdict = issuer_account ? { jwt } : { error: 'unknown' };
      const nats = { type: 'authorization_response' as const, issuer_account: status.publicKey, ...verdict };
      request.respond(encode({ sub, aud: server_id.id, iat: 1, nats }, signer));
    },
  });
  await service.flush();
  return subscription;
}

/** The Go `nats` CLI as one user, in a home of its own. */
export async function natsCli(t: Scenario, creds: string, ...flags: string[]) {
  const home = temporaryDirectory('nats-cli');
  writeFileSync(join(home, 'user.creds'), creds);
  const env = { HOME: home, XDG_CONFIG_HOME: home, XDG_DATA_HOME: home };
  const common = ['--server', t.nats.url, '--creds', 'user.creds', ...flags];
  const binary = await program('nats');
  const start = (command: string, wait: string, allowFailure: boolean) =>
    run(binary, [...common, '--timeout', wait, ...command.split(' ')], { cwd: home, env, allowFailure });
  return {
    home,
    async run(command: string): Promise<string> {
      const { stdout, stderr } = await start(command, '30s', false);
      return stdout + stderr;
    },
    /** A refused request only times out, so the server's log has to confirm the reason. */
    async expectRefusal(command: string, subject: string): Promise<void> {
      const offset = t.nats.server().log.length;
      await eventually(async () => {
        expect((await start(command, '500ms', true)).code, command).not.toBe(0);
        const violations = t.nats
          .server()
          .log.slice(offset)
          .match(/Publish Violation.*/g);
        expect(violations?.join('\n') ?? '').toContain(subject);
      });
    },
  };
}
