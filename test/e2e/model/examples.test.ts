// The examples request-reply, agent-bus and sharing. The other two are in jetstream.test.ts and edge.test.ts.
import { describe, expect, test } from 'vitest';
import { canPublish, canSubscribe, sharedScenario } from '../../testbed/index.ts';
import { applyExample, ask, exampleUser, flows, listen, serve } from './support.ts';

describe('examples', () => {
  const t = sharedScenario({ namespaces: ['main', 'apps'] }, async (t) => {
    await t.bootstrap();
    await Promise.all(['request-reply', 'agent-bus', 'sharing'].map((folder) => applyExample(t, folder)));
  });
  const connect = async (name: string, inboxPrefix?: string) =>
    t.nats.connect(await t.creds(exampleUser(name)), { inboxPrefix });

  test('request-reply', async () => {
    const [admin, guest, first, second] = [
      await connect('admin'),
      await connect('guest'),
      await connect('responder'),
      await connect('responder'),
    ];
    const requestor = await connect('requestor', '_INBOX_requestor');
    await serve(first, 'time.>', 'first', 'clocks');
    await serve(second, 'time.>', 'second', 'clocks');
    const replies = await listen(admin, '_INBOX_requestor.>');
    const answers = await Promise.all(Array.from({ length: 40 }, () => ask(requestor, 'time.now')));
    await Promise.all([first.flush(), second.flush()]);
    await admin.flush();
    expect(new Set(answers)).toEqual(new Set(['first', 'second']));
    expect(replies).toHaveLength(40);

    expect(await canSubscribe(first, 'time.>')).toBe(false);
    expect(await canSubscribe(first, 'time.>', 'others')).toBe(false);
    expect(await canPublish(first, '_INBOX_requestor.unasked')).toBe(false);
    expect(await flows(first, 'public.clock.started', guest)).toBe(true);
    expect(await canSubscribe(requestor, '_INBOX.>')).toBe(false);
    expect(await canPublish(requestor, 'sandbox.a')).toBe(false);
    expect(await flows(guest, 'sandbox.a', admin)).toBe(true);
    expect(await canPublish(guest, 'time.now')).toBe(false);
    expect(await canPublish(guest, 'public.a')).toBe(false);
  });

  test('agent-bus', async () => {
    const dispatcher = await t.nats.connect(await t.creds('dispatcher'));
    const [billing, research] = [await connect('billing-worker'), await connect('research-worker')];
    expect(await flows(dispatcher, 'agents.prod.task.billing.invoice', billing)).toBe(true);
    expect(await flows(billing, 'agents.prod.result.billing.invoice', dispatcher)).toBe(true);
    expect(await flows(billing, 'agents.prod.event.billing.started', dispatcher)).toBe(true);
    for (const domain of ['search', 'summaries']) {
      expect(await flows(dispatcher, `agents.prod.task.${domain}.1`, research)).toBe(true);
    }
    for (const subject of ['agents.prod.task.search.>', 'agents.prod.task.*.1', 'agents.dev.task.billing.1']) {
      expect(await canSubscribe(billing, subject), subject).toBe(false);
    }
    for (const subject of ['agents.prod.task.billing.1', 'agents.prod.result.search.1']) {
      expect(await canPublish(billing, subject), subject).toBe(false);
    }
  });

  test('sharing', async () => {
    const [station, geo, site] = [
      await connect('weather-station'),
      await connect('geo-service'),
      await connect('travel-site'),
    ];
    expect(await flows(station, 'weather.berlin', site, 'forecast.berlin')).toBe(true);
    expect(await flows(station, 'weather.berlin', geo, '>')).toBe(false);
    await serve(geo, 'ip.geo', 'Berlin');
    expect(await ask(site, 'locate')).toBe('Berlin');
    expect(await flows(station, 'ip.geo', geo)).toBe(false);
  });
});
