// Signing accounts, and bringing them to servers.
import { readdirSync } from 'node:fs';
import { conditionsOf } from '../test/testbed/objects.ts';
import { Stack, poll, timed } from './stack.ts';
import { type Report, fixed } from './table.ts';
import { memoryMiB } from './usage.ts';

const ACCOUNTS = 1000;

export async function thousandAccounts(report: Report): Promise<void> {
  await Stack.with({ policy: true }, async (stack) => {
    const { cluster, nats, operatorProcess: operator } = stack;
    const names = Array.from({ length: ACCOUNTS }, (_, index) => `account-${String(index).padStart(4, '0')}`);
    const accounts = await stack.createAll(names.map((name) => stack.account(name)));
    const files = (index: number) => readdirSync(nats.server(index).resolverDirectory).length;
    const total = files(0) + ACCOUNTS;
    const writesBefore = await cluster.writeCount();

    const ms = await timed(async () => {
      await operator.start({ until: 'spawned' });
      await poll('every JWT on every server', () => [0, 1, 2].every((index) => files(index) >= total), 50);
    });
    const readyMs = ms + (await timed(() => stack.untilReady(accounts)));
    const rate = ACCOUNTS / (ms / 1000);
    const result = `${fixed(rate)}/s; ${fixed(ACCOUNTS / (readyMs / 1000))}/s until all are Ready`;
    report('1,000 accounts, until on three servers', result, '100/s', rate >= 100);
    await operator.idle();
    const writes = ((await cluster.writeCount()) - writesBefore) / ACCOUNTS;
    const peak = memoryMiB(operator.process!.pid, 'VmHWM');
    report('1,000 accounts: writes each, peak RSS', `${fixed(writes, 2)}, ${fixed(peak)} MiB`);

    const signed = await stack.admin.list('NatsAccount');
    const delivered = signed.filter((account) =>
      conditionsOf(account).some(({ type, status }) => type === 'Delivered' && status === 'True'),
    );
    if (delivered.length < signed.length) throw new Error('Some accounts are not reported as delivered.');
    report('An account and its Secret in etcd', await stack.storedSizes(accounts[0]!));

    const joiner = nats.server(2);
    await joiner.stop();
    joiner.wipeResolver();
    const joinMs = await timed(async () => {
      await joiner.start();
      await poll("the joining server's resolver", () => files(2) >= total);
    });
    const complete = signed.every(({ status }) => joiner.storedJwt(status.publicKey) === status.jwt);
    const joined = complete ? `${fixed(joinMs / 1000, 2)} s from its launch` : 'it holds wrong JWTs';
    report('An empty server joins, 1,000 accounts', joined, 'within 2 s', complete && joinMs <= 2000);
  });
}
