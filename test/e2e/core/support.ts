import pMap from 'p-map';
import { expect } from 'vitest';
import { decode } from '../../../src/jwt/token.ts';
import { eventually, type Ref, type Scenario } from '../../testbed/index.ts';

export const ROTATE = 'nats.deinstapel.de/rotate';
export const ROOT = { kind: 'NatsOperator', name: 'root' };
export const JETSTREAM = { disk_storage: -1, mem_storage: -1 };

export const base64 = (text: string) => Buffer.from(text).toString('base64');
export const now = () => Math.floor(Date.now() / 1000);
export const timeIn = (seconds: number) => new Date((now() + seconds) * 1000).toISOString();
export const range = (count: number) => Array.from({ length: count }, (_, index) => index);
export const userClaims = (creds: string) => decode(/eyJ\S+/.exec(creds)![0], 'user');
export const accountClaims = async (t: Scenario, account: Ref) => decode((await t.get(account)).status!.jwt, 'account');

export const refused = (t: Scenario, creds: string, server?: number) =>
  eventually(async () => expect(await t.nats.admits(creds, server)).toBe(false));

export const admitted = (t: Scenario, creds: string, server?: number) =>
  eventually(async () => expect(await t.nats.admits(creds, server)).toBe(true));

/** Waits until the Secret holds other credentials than these, and the user is Ready. */
export async function nextCreds(t: Scenario, user: Ref, before: string) {
  await eventually(async () => (await t.secret(user))['user.creds'] !== before);
  return t.creds(user);
}

/** An account of its own with one user, both Ready. */
export async function accountWithUser(t: Scenario, name: string, accountSpec = {}, userSpec = {}, where?: string) {
  const account = await t.ready(await t.apply(t.account(name, accountSpec)));
  const user = await t.apply(t.user(`${name}-user`, { accountRef: { name }, ...userSpec }, where));
  const creds = await t.creds(user);
  return { account, user: await t.get(user), creds };
}

export const inBatches = <T>(items: T[], work: (item: T) => Promise<unknown>) => pMap(items, work, { concurrency: 8 });

/** Reads a user's Secret and connects with it, over and over, as a client that re-reads its creds file does. */
export function keepConnecting(t: Scenario, user: Ref) {
  const seen = new Set<string>();
  let refusals = 0;
  let stopped = false;
  const loop = eventually(
    async () => {
      const creds = (await t.secret(user))['user.creds']!;
      seen.add(creds);
      if (!(await t.nats.admits(creds))) refusals++;
      return stopped;
    },
    { timeout: 170_000 },
  );
  return {
    seen,
    async stop() {
      stopped = true;
      await loop;
      return refusals;
    },
  };
}

/**
 * Holds the status write that makes this user Ready. The watches fall silent first: one that brought the user's own
 * writes before their replies would wake it by chance.
 */
export function holdReadyStatus(t: Scenario, name: string) {
  const stop = t.proxy.beforeWrite(({ path, body }) => {
    if (!`${path}${body}`.includes(name) || !/\/(secrets|natsusers\/[^/]+\?)/.test(path)) return;
    stop();
    for (const watched of ['natsusers', 'nats-user']) t.proxy.silenceWatches(watched);
  });
  return t.proxy.holdWrite(({ path, body }) => path.includes(`/${name}/status`) && body.includes('"Issued"'));
}

/** Puts a Secret back as a restore from backup would. */
export async function restoreSecret(t: Scenario, saved: any) {
  const { name, namespace } = saved.metadata;
  if (await t.find(saved)) return t.patch(saved, [{ op: 'replace', path: '/data', value: saved.data }]);
  return t.admin.create({ ...saved, metadata: { name, namespace } });
}

/** The Secrets, ConfigMaps and objects as Velero saves them: with no uid, owner or status. */
export async function copyCluster(t: Scenario) {
  const all = [...(await t.list('Secret', 'ConfigMap')), ...(await t.list())];
  return all.map(({ status, metadata: { name, namespace, labels, annotations, finalizers }, ...rest }) => ({
    ...rest,
    metadata: { name, namespace, labels, annotations, finalizers },
  }));
}

/** Empties the namespaces without any finalizer acting, and fills them from a copy. Our processes must be stopped. */
export async function restoreCopy(t: Scenario, copy: Awaited<ReturnType<typeof copyCluster>>) {
  const present = await copyCluster(t);
  await inBatches(present, async (object) => {
    // The garbage collector takes some of them first.
    await t.delete(object).catch(() => {});
    // Only now, or the admission policy would put the finalizer back.
    await t.patch(object, { metadata: { finalizers: null } }).catch(() => {});
  });
  await inBatches(present, (object) => t.gone(object));
  await inBatches(copy, (object) => t.admin.create(object));
}
