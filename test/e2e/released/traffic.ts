// Clients that stay connected and keep sending while an upgrade or a restore goes on around them.
import type { NatsConnection } from 'nats';
import { expect } from 'vitest';
import { eventually, type NatsCluster } from '../../testbed/index.ts';

export interface Flow {
  from: NatsConnection;
  to: NatsConnection;
  subject: string;
}

/**
 * Runs `work`, and fails if meanwhile a flow loses a message or its connection, or revoked credentials get in.
 * Connections of the testbed do not reconnect, so even the shortest break shows.
 */
export async function undisturbed<T>(
  nats: NatsCluster,
  flows: Flow[],
  revoked: Record<string, string>,
  work: () => Promise<T>,
): Promise<T> {
  const subscriptions = flows.map(({ to, subject }) => to.subscribe(subject, { callback: () => {} }));
  const ends = [...new Set(flows.flatMap(({ from, to }) => [from, to]))];
  // A flush on a connection that closes may never settle.
  const flush = () => Promise.all(ends.map((end) => Promise.race([end.flush(), end.closed()]).catch(() => {})));
  await flush();
  const admitted = new Set<string>();
  let [sent, working] = [0, true];
  const round = async () => {
    const last = !working;
    for (const { from, subject } of flows) if (!from.isClosed()) from.publish(subject);
    sent++;
    await flush();
    for (const [name, creds] of Object.entries(revoked)) if (await nats.admits(creds)) admitted.add(name);
    return last;
  };
  await round();
  const [result] = await Promise.all([
    work().finally(() => (working = false)),
    eventually(round, { timeout: 170_000, what: 'the work to end' }),
  ]);
  await flush();

  const outcome = flows.map(({ from, to, subject }, index) => {
    return { subject, open: !from.isClosed() && !to.isClosed(), received: subscriptions[index]!.getReceived() };
  });
  expect(outcome).toEqual(flows.map(({ subject }) => ({ subject, open: true, received: sent })));
  expect([...admitted]).toEqual([]);
  for (const subscription of subscriptions) subscription.unsubscribe();
  return result;
}
