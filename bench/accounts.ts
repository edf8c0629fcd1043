// Signing accounts, and bringing them to servers.
import { readdirSync } from 'node:fs';
import type { KubeObject } from '../test/testbed/objects.ts';
import { inRounds } from './pair.ts';
import { type Stack, hasCondition, poll, timed } from './stack.ts';
import { type Report, fixed, ratioOf } from './table.ts';

const ACCOUNTS = 1000;

interface Delivering {
  /** Until every server has every JWT. */
  seconds: number;
  secondsUntilReady: number;
  writesEach: number;
  storedSizes: string;
  /** From the launch of a server with an empty resolver. */
  secondsToJoin: number;
}

const filesOn = ({ nats }: Stack, index: number): number => readdirSync(nats.server(index).resolverDirectory).length;

async function joinEmptyServer(stack: Stack, files: number): Promise<number> {
  const signed = await stack.admin.list('NatsAccount');
  if (!signed.every((account) => hasCondition(account, 'Delivered'))) {
    throw new Error('Some accounts are not reported as delivered.');
  }
  const joiner = stack.nats.server(2);
  await joiner.stop();
  joiner.wipeResolver();
  const ms = await timed(async () => {
    await joiner.start();
    await poll("the joining server's resolver", () => filesOn(stack, 2) >= files);
  });
  // The last file may still be being written.
  await poll('the right JWTs', () => signed.every(({ status }) => joiner.storedJwt(status.publicKey) === status.jwt));
  return ms / 1000;
}

async function deliver(stack: Stack, accounts: KubeObject[]): Promise<Delivering> {
  const { cluster, operatorProcess: operator } = stack;
  const files = filesOn(stack, 0) + accounts.length;
  const writesBefore = await cluster.writeCount();
  const ms = await timed(async () => {
    await operator.start({ until: 'spawned' });
    await poll('every JWT on every server', () => [0, 1, 2].every((index) => filesOn(stack, index) >= files), 50);
  });
  const readyMs = ms + (await timed(() => stack.untilReady(accounts)));
  await operator.idle();
  return {
    seconds: ms / 1000,
    secondsUntilReady: readyMs / 1000,
    writesEach: ((await cluster.writeCount()) - writesBefore) / accounts.length,
    storedSizes: await stack.storedSizes(accounts[0]!),
    secondsToJoin: await joinEmptyServer(stack, files),
  };
}

export async function thousandAccounts(report: Report): Promise<void> {
  const names = Array.from({ length: ACCOUNTS }, (_, index) => `account-${String(index).padStart(4, '0')}`);
  const [ours, theirs] = await inRounds({ policy: true }, async (stack) => {
    const accounts = await stack.createAll(names.map((name) => stack.account(name)));
    return () => deliver(stack, accounts);
  });
  const rates = (field: 'seconds' | 'secondsUntilReady'): string =>
    ratioOf([ACCOUNTS / ours[field], ACCOUNTS / theirs[field]], 'a second');
  const holds = 1.5 * ours.seconds <= theirs.seconds;
  report('1,000 accounts, until on three servers', rates('seconds'), '1.5 times the release', holds);
  report('1,000 accounts, until Ready', rates('secondsUntilReady'));
  report('1,000 accounts: writes each', fixed(ours.writesEach, 2));
  report('An account and its Secret in etcd', ours.storedSizes);
  const joined = `${fixed(ours.secondsToJoin, 2)} s from its launch`;
  report('An empty server joins, 1,000 accounts', joined, 'within 2 s', ours.secondsToJoin <= 2);
}
