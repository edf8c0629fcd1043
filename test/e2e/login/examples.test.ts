// The examples chat, fleet, pod-identity and plain-client.
import { existsSync, mkdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { type Browser, type Page, chromium } from 'playwright-core';
import { describe, expect, test } from 'vitest';
import { type Site, serveSite } from '../../../examples/chat/site.ts';
import { eventually, onCleanup, program, repositoryPath, run } from '../../testbed/index.ts';
import { type KubeObject, canPublish, sharedScenario, temporaryDirectory } from '../../testbed/index.ts';
import { exampleManifests, listen } from '../model/support.ts';
import { enable, logIn, startLoginServer } from './fixture.ts';
import { httpsFlags } from './stack.ts';

const onPath = (name: string) => (process.env.PATH ?? '').split(delimiter).map((directory) => join(directory, name));
const browserPath = process.env.CHROMIUM || ['chromium', 'chromium-browser'].flatMap(onPath).find(existsSync);
const QUIET = ['gpu', 'quic', 'background-networking', 'component-update', 'sync'].map((name) => `--disable-${name}`);

describe('the login examples', () => {
  const password = 'a password of at least 22 characters';
  let site: Site;
  let caFile: string;
  let job: KubeObject;

  const t = sharedScenario({ namespaces: ['main', 'apps'] }, async (t) => {
    const { nats } = await t.bootstrap({ tls: true, websocket: true });
    const authority = nats.authority!;
    const certificate = await authority.issueForLoopback();
    caFile = join(nats.server().directory, 'ca.crt');
    site = await serveSite(certificate);
    onCleanup(() => site.server.close().closeAllConnections());

    const objects = ['chat', 'fleet', 'pod-identity', 'plain-client'].flatMap((name) => exampleManifests(t, name));
    const providers = objects.filter(({ kind }) => kind === 'NatsIdentityProvider');
    for (const { spec } of providers) {
      spec.serverUrls &&= [nats.server().websocketUrl];
      spec.oidc &&= { ...spec.oidc, issuer: site.url, caSecretRef: { name: 'fleet-ca' } };
    }
    job = objects.find(({ kind }) => kind === 'Job')!;
    await t.apply([
      t.secretManifest('fleet-ca', { 'ca.crt': authority.cert }),
      t.secretManifest('office-users', { printer: (await natsCli('server', 'passwd', '--pass', password)).stdout }),
      ...objects,
    ]);
    await enable(t, providers);
    for (const each of providers) expect((await t.condition(each, 'Ready')).message).not.toContain('Warning');
    const server = await startLoginServer(t, [...httpsFlags(certificate).args, '--cors-origin', site.url]);
    site.loginServer = `https://${await server.address('https')}`;
  });

  function cliEnvironment() {
    const home = temporaryDirectory('nats-cli');
    return { HOME: home, XDG_CONFIG_HOME: home, XDG_DATA_HOME: home, NATS_URL: t.nats.url, NATS_CA: caFile };
  }

  async function natsCli(...args: string[]) {
    return run(await program('nats'), ['--timeout', '30s', ...args], { env: cliEnvironment() });
  }

  test('plain-client: a user name and a password are enough', async () => {
    const heard = await listen(await logIn(t, { user: 'printer', pass: password }), 'office.printer.>');
    const publish = (pass: string) =>
      natsCli('--user', 'printer', '--password', pass, 'publish', 'office.printer.status', 'ready');
    await publish(password);
    await eventually(() => expect(heard.map((message) => message.string())).toEqual(['ready']));
    await expect(publish('wrong')).rejects.toThrow(/authorization violation/i);
  });

  test("pod-identity: the Job's command logs in with its projected token", async () => {
    const { serviceAccountName: name, containers, volumes } = job.spec.template.spec;
    const { audience, expirationSeconds, path } = volumes[0].projected.sources[0].serviceAccountToken;
    const account = { name, namespace: t.ns('apps') };
    const token = await t.cluster.serviceAccountToken(account, { audiences: [audience], expirationSeconds });
    const listener = await logIn(t, { token });
    const heard = await listen(listener, 'jobs.>');

    // What the kubelet and the image would provide.
    const mount = temporaryDirectory('pod');
    writeFileSync(join(mount, path), token);
    mkdirSync(join(mount, 'bin'));
    symlinkSync(await program('nats'), join(mount, 'bin/nats'));
    const [shell, ...args] = containers[0].command.map((word: string) =>
      word.replace(containers[0].volumeMounts[0].mountPath, mount),
    );
    await run(shell, args, { env: { ...cliEnvironment(), PATH: `${mount}/bin${delimiter}${process.env.PATH}` } });

    await eventually(() => expect(heard.map(({ subject }) => subject)).toEqual(['jobs.report.done']));
    expect(await canPublish(listener, 'jobs.other.done')).toBe(false);
    expect(await t.admin.list('Secret', { namespace: t.ns('apps') })).toEqual([]);
  });

  test('fleet: a device gets its creds over mutual TLS and publishes to JetStream over wss', async () => {
    const { streams } = await (await t.nats.connect(await t.creds('fleet-admin'))).jetstreamManager();
    await streams.add({ name: 'TELEMETRY', subjects: ['telemetry.>'] });
    const cwd = temporaryDirectory('device');
    const { cert, key } = await t.nats.authority!.issue({ dnsNames: ['sensor-1'] });
    writeFileSync(join(cwd, 'tls.crt'), cert);
    writeFileSync(join(cwd, 'tls.key'), key);
    const script = repositoryPath('examples/fleet/device.mjs');
    const boot = (identity: string) =>
      run(process.execPath, [script, site.loginServer!, identity], { cwd, env: { NODE_EXTRA_CA_CERTS: caFile } });

    await expect(boot('sensor-2')).rejects.toThrow("not the certificate's identity");
    expect((await boot('sensor-1')).stdout).toContain('message 1 of TELEMETRY');
    const stored = await streams.getMessage('TELEMETRY', { seq: 1 });
    expect([stored.subject, stored.string()]).toEqual(['telemetry.sensor-1.temperature', '21.5']);
    expect(statSync(join(cwd, 'device.creds')).mode & 0o777).toBe(0o600);
    // The scope allows WebSocket only.
    expect(await t.nats.admits(readFileSync(join(cwd, 'device.creds'), 'utf8'))).toBe(false);
  });

  async function signIn(browser: Browser, name: string): Promise<Page> {
    const page = await browser.newPage({ ignoreHTTPSErrors: true, viewport: { width: 780, height: 580 } });
    page.setDefaultTimeout(60_000);
    await page.goto(site.url);
    await page.getByRole('button', { name: 'Sign in' }).click();
    await page.getByLabel('Name').fill(name);
    await page.getByRole('button', { name: 'Continue' }).click();
    await page.locator('#prefix:visible, #problem:visible').waitFor();
    expect(await page.locator('main:visible').innerText()).toContain(`chat.${name}.>`);
    return page;
  }

  test("chat: two people talk, and neither can use the other's prefix", async ({ skip }) => {
    if (!browserPath) {
      console.warn('SKIPPED: the chat example needs Chromium. Put chromium on PATH, or set CHROMIUM.');
      return skip('Chromium is not installed');
    }
    const browser = await chromium.launch({ executablePath: browserPath, args: QUIET, timeout: 120_000 });
    onCleanup(() => browser.close());
    const [alice, bob] = await Promise.all([signIn(browser, 'alice'), signIn(browser, 'bob')]);
    const say = async (page: Page, as: string, text: string, answer = text) => {
      await page.getByLabel('Subject').fill(`chat.${as}.says`);
      await page.getByLabel('Message').fill(text);
      await page.getByRole('button', { name: 'Send' }).click();
      await page.getByText(answer).waitFor();
    };
    await say(alice, 'alice', 'Hello! No creds file, just my login.');
    await say(bob, 'bob', 'Same here. Let me try to write as you.');
    await say(bob, 'alice', 'Lunch is on me', 'bob may not publish to chat.alice.says');
    await say(bob, 'bob', 'It did not work, <b>and</b> markup stays text.');
    await say(alice, 'alice', 'Nothing arrived in my name.');

    expect(await alice.locator('#messages li').allInnerTexts()).toEqual([
      'alice\nHello! No creds file, just my login.',
      'bob\nSame here. Let me try to write as you.',
      'bob\nIt did not work, <b>and</b> markup stays text.',
      'alice\nNothing arrived in my name.',
    ]);
    await bob.getByText('Nothing arrived').waitFor();
    if (process.env.UPDATE_SCREENSHOT) await bob.screenshot({ path: repositoryPath('examples/chat/screenshot.png') });
  });
});
