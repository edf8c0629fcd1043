import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { ApiError } from './errors.ts';
import { LeaderElector, type Lease, NotLeaderError } from './leader-elector.ts';

// These tests are about timing alone, so the Lease is one variable with compare-and-set.
let stored: Lease | undefined;
let version = 0;

function save(lease: Lease) {
  if (lease.metadata.resourceVersion !== stored?.metadata.resourceVersion) throw new ApiError({ code: 409 });
  stored = { ...lease, metadata: { ...lease.metadata, resourceVersion: String(++version) } };
  return stored;
}

function candidate(identity: string) {
  const link = { up: true };
  const over = async (action: () => unknown): Promise<any> => {
    if (!link.up) throw new Error('unreachable');
    return action();
  };
  const write = (_: unknown, lease: object) => over(() => save(lease as Lease));
  const onLost = vi.fn();
  const elector = new LeaderElector(
    { get: () => over(() => stored), create: write, update: write },
    { namespace: 'n', name: 'lease', identity, onLost },
  );
  elector.start();
  return { elector, link, onLost };
}

async function pair(offsetMs = 100) {
  const leader = candidate('leader');
  await vi.advanceTimersByTimeAsync(offsetMs);
  const standby = candidate('standby');
  await vi.advanceTimersByTimeAsync(60_000 - offsetMs);
  return { leader, standby };
}

beforeEach(() => {
  vi.useFakeTimers();
  stored = undefined;
});
afterEach(() => {
  vi.restoreAllMocks();
  vi.useRealTimers();
});

describe('LeaderElector', () => {
  it('keeps one leader while it renews', async () => {
    const { leader, standby } = await pair();
    expect(() => leader.elector.assertLeading()).not.toThrow();
    expect(() => standby.elector.assertLeading()).toThrow(NotLeaderError);
    expect(stored?.spec).toMatchObject({ holderIdentity: 'leader', leaseDurationSeconds: 15, leaseTransitions: 0 });
  });

  it('hands over within 2 s of a clean stop', async () => {
    const { leader, standby } = await pair();
    await leader.elector.stop();
    expect(leader.elector.leading).toBe(false);
    await vi.advanceTimersByTimeAsync(1000);
    expect(standby.elector.leading).toBe(true);
    expect(stored?.spec?.leaseTransitions).toBe(1);
    expect(leader.onLost).not.toHaveBeenCalled();
  });

  it.each([1, 250, 499])('takes over within the lease time, well after the leader gave up (%i ms)', async (offset) => {
    const { leader, standby } = await pair(offset);
    leader.link.up = false;
    await vi.advanceTimersByTimeAsync(9999);
    expect(leader.elector.leading).toBe(true);
    await vi.advanceTimersByTimeAsync(1);
    expect(leader.onLost).toHaveBeenCalledOnce();
    await vi.advanceTimersByTimeAsync(3900);
    expect(standby.elector.leading).toBe(false);
    await vi.advanceTimersByTimeAsync(1100);
    expect(standby.elector.leading).toBe(true);
  });

  it('rides out an outage shorter than the renew deadline', async () => {
    const { leader } = await pair();
    leader.link.up = false;
    await vi.advanceTimersByTimeAsync(9000);
    leader.link.up = true;
    await vi.advanceTimersByTimeAsync(30_000);
    expect(leader.elector.leading).toBe(true);
    expect(leader.onLost).not.toHaveBeenCalled();
  });

  it('fails the guard after a freeze before any timer runs, and never renews again', async () => {
    const { leader, standby } = await pair();
    standby.link.up = false;
    vi.spyOn(performance, 'now').mockReturnValue(performance.now() + 10_000);
    expect(() => leader.elector.assertLeading()).toThrow(NotLeaderError);
    const before = stored;
    await vi.advanceTimersByTimeAsync(2000);
    expect(leader.onLost).toHaveBeenCalledOnce();
    expect(stored).toBe(before);
  });

  it("judges by the holder's duration on the local clock, not by its timestamps", async () => {
    const spec = { holderIdentity: 'go', leaseDurationSeconds: 60, renewTime: '2001-01-01T00:00:00.000000Z' };
    save({ metadata: {}, spec } as Lease);
    const { elector } = candidate('standby');
    await vi.advanceTimersByTimeAsync(58_000);
    expect(elector.leading).toBe(false);
    await vi.advanceTimersByTimeAsync(2000);
    expect(elector.leading).toBe(true);
  });

  it('gives up at its next renewal when another has taken the lease, and leaves it to them', async () => {
    const { leader } = await pair();
    save({ ...stored!, spec: { holderIdentity: 'other' } });
    await vi.advanceTimersByTimeAsync(2500);
    expect(leader.onLost).toHaveBeenCalledWith('the lease is now held by "other"');
    await leader.elector.stop();
    expect(stored?.spec?.holderIdentity).toBe('other');
  });

  it('does not make two leaders when the Lease is deleted', async () => {
    const { leader, standby } = await pair();
    stored = undefined;
    await vi.advanceTimersByTimeAsync(30_000);
    expect([leader.elector.leading, standby.elector.leading]).toEqual([true, false]);
  });
});
