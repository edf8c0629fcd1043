import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import type { AccountLimits } from '../../jwt/claims.ts';
import { compact } from '../compare.ts';
import { capLimits, capToQuota, ruleLimitsUnder } from './limits.ts';

const amount = fc.constantFrom(-1, 0, 1, 5);
const storage = fc.record(
  { disk_storage: amount, streams: amount, max_bytes_required: fc.boolean() },
  { requiredKeys: [] },
);
const general = fc.record(
  { conn: amount, wildcards: fc.boolean(), disallow_bearer: fc.boolean() },
  { requiredKeys: [] },
);
const tiered = fc.record({ tiered_limits: fc.record({ R1: storage, R3: storage }, { requiredKeys: ['R1'] }) });
const anyLimits = fc.tuple(general, fc.oneof(storage, tiered)).map(([a, b]): AccountLimits => ({ ...a, ...b }));
const options = { seed: 5, numRuns: 300 };

/** What the server lets an account do, as numbers in which more is more. */
function allowance(limits: AccountLimits): number[] {
  const most = (limit = 0) => (limit < 0 ? Infinity : limit);
  const tiers = [limits, limits.tiered_limits?.R1, limits.tiered_limits?.R3];
  return [
    ...[most(limits.conn), Number(limits.wildcards ?? false), Number(!limits.disallow_bearer)],
    ...tiers.flatMap((tier) =>
      tier?.disk_storage
        ? [most(tier.disk_storage), most(tier.streams || -1), Number(!tier.max_bytes_required)]
        : [0, 0, 0],
    ),
  ];
}
const within = (limits: AccountLimits, bound: AccountLimits) =>
  allowance(limits).every((value, index) => value <= allowance(bound)[index]!);
const fit = (limits: AccountLimits, quota: AccountLimits) =>
  compact(capToQuota({ type: 'account', limits: compact(limits) }, quota).limits!);

describe('a quota', () => {
  test('bounds whatever is asked for', () => {
    fc.assert(
      fc.property(anyLimits, anyLimits, (asked, quota) => within(capLimits(asked, quota), quota)),
      options,
    );
  });

  test('bounds claims that were signed earlier, and a second look changes nothing', () => {
    const check = (signed: AccountLimits, quota: AccountLimits) => {
      expect(within(fit(signed, quota), quota)).toBe(true);
      expect(fit(fit(signed, quota), quota)).toEqual(fit(signed, quota));
    };
    fc.assert(fc.property(anyLimits, anyLimits, check), options);
  });

  test('gives no JetStream to claims that had none', () => {
    expect(fit({ conn: 1 }, { conn: 5, tiered_limits: { R1: { disk_storage: 5 } } })).toEqual({ conn: 1 });
  });

  test('keeps JetStream on when it changes between flat and tiered limits', () => {
    const [flat, tiers] = [{ disk_storage: 5 }, { tiered_limits: { R1: { disk_storage: 3 } } }];
    expect([fit(flat, tiers), fit(tiers, flat)]).toEqual([tiers, flat]);
  });

  test('takes out the exports that no longer fit', () => {
    const exports = ['a.>', 'b', 'c'].map((subject) => ({ subject, type: 'stream' as const }));
    const body = { type: 'account' as const, limits: { exports: -1, wildcards: true }, exports };
    expect(capToQuota(body, { exports: 1 }).exports).toEqual([exports[1]]);
  });
});

test("an account that chooses tiers drops its rule's flat JetStream limits, and the other way round", () => {
  const [flat, tiers] = [{ disk_storage: 5 }, { tiered_limits: { R1: { disk_storage: 3 } } }];
  expect(ruleLimitsUnder({ conn: 1, ...flat }, tiers)).toEqual({ conn: 1 });
  expect(ruleLimitsUnder({ conn: 1, ...tiers }, flat)).toEqual({ conn: 1 });
  expect(ruleLimitsUnder({ conn: 1, ...tiers }, { conn: 2 })).toEqual({ conn: 1, ...tiers });
});
