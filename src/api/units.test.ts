import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  DURATION_PATTERN,
  SIZE_PATTERN,
  durationSeconds,
  formatOptionalTime,
  formatTime,
  parseDuration,
  parseSize,
  parseTime,
} from './units.ts';

const seeded = { seed: 20_261_218, numRuns: 1000 };
const textOf = (...units: string[]) => fc.string({ unit: fc.constantFrom(...units), maxLength: 8 });
const spoiled = (valid: fc.Arbitrary<string>) =>
  fc
    .tuple(valid, fc.nat(), fc.constantFrom(' ', '\n', '\0', ',', '_', 'x', 'µ', '٣'))
    .map(([text, at, stray]) => text.slice(0, at % (text.length + 1)) + stray + text.slice(at % (text.length + 1)));

describe('durations', () => {
  const second = 10n ** 9n;
  const day = 86_400n * second;
  const units = Object.entries({
    ns: 1n,
    us: 1000n,
    ms: 10n ** 6n,
    s: second,
    m: 60n * second,
    h: 3600n * second,
    d: day,
    w: 7n * day,
    y: 365n * day,
  });
  const longest = 200n * 365n * day;
  const part = fc.tuple(fc.nat(300), fc.option(fc.nat(999)), fc.constantFrom(...units));
  const duration = fc.array(part, { minLength: 1, maxLength: 4 }).map((parts) => ({
    text: parts
      .map(([whole, milli, [unit]]) => `${whole}${milli === null ? '' : `.${String(milli).padStart(3, '0')}`}${unit}`)
      .join(''),
    exact: parts.reduce(
      (sum, [whole, milli, [, size]]) => sum + (BigInt(whole * 1000 + (milli ?? 0)) * size + 500n) / 1000n,
      0n,
    ),
  }));

  test('are the sum of their parts, each to the nearest nanosecond, up to 200 years', () => {
    fc.assert(
      fc.property(duration, ({ text, exact }) => {
        expect(parseDuration(text)).toBe(exact <= longest ? Number(exact) : undefined);
      }),
      seeded,
    );
  });

  test('of whole seconds give whole seconds, as the times in a JWT must be', () => {
    fc.assert(
      fc.property(fc.nat(1999), fc.constantFrom(...units.slice(4)), (tenths, [unit, size]) => {
        const text = `${Math.floor(tenths / 10)}.${tenths % 10}${unit}`;
        expect(durationSeconds(text)).toBe(Number((BigInt(tenths) * size) / 10n / second));
      }),
      seeded,
    );
  });

  test('are refused with a stray character', () => {
    fc.assert(
      fc.property(spoiled(duration.map(({ text }) => text)), (text) => parseDuration(text) === undefined),
      seeded,
    );
  });

  test('from any text are refused, or whole nanoseconds in range that the CRD also admits', () => {
    fc.assert(
      fc.property(textOf('0', '1', '9'.repeat(200), '.', '-', 'e', 'n', 'm', 's', 'y'), (text) => {
        const value = parseDuration(text);
        if (value === undefined) return true;
        return DURATION_PATTERN.test(text) && Number.isInteger(value) && value >= 0 && value <= longest;
      }),
      seeded,
    );
  });

  test.for([
    ['0', 0],
    ['1h30m', 5400e9],
    ['200y', Number(longest)],
    ['200y1s', undefined],
    ['90', undefined],
    ['-1s', undefined],
    ['', undefined],
    [1500, 1500],
  ] as const)('%j is %j', ([written, nanoseconds]) => {
    expect(parseDuration(written)).toBe(nanoseconds);
  });
});

describe('sizes', () => {
  const units = Object.entries({
    '': 1n,
    k: 10n ** 3n,
    M: 10n ** 6n,
    G: 10n ** 9n,
    T: 10n ** 12n,
    P: 10n ** 15n,
    Ki: 1n << 10n,
    Mi: 1n << 20n,
    Gi: 1n << 30n,
    Ti: 1n << 40n,
    Pi: 1n << 50n,
  });
  const size = fc
    .tuple(fc.nat(20_000), fc.nat(9999), fc.constantFrom(...units))
    .map(([whole, part, [unit, bytes]]) => ({
      text: `${whole}.${String(part).padStart(4, '0')}${unit}`,
      tenThousandths: BigInt(whole * 10_000 + part) * bytes,
    }));

  test('are the fewest whole bytes that hold the amount, or refused where a number cannot say that', () => {
    fc.assert(
      fc.property(size, ({ text, tenThousandths }) => {
        const bytes = parseSize(text);
        if (bytes === undefined) return tenThousandths > BigInt(Number.MAX_SAFE_INTEGER) * 10_000n;
        const spare = BigInt(bytes) * 10_000n - tenThousandths;
        return spare >= 0n && spare < 10_000n;
      }),
      seeded,
    );
  });

  test('are refused with a stray character', () => {
    fc.assert(
      fc.property(spoiled(size.map(({ text }) => text)), (text) => parseSize(text) === undefined),
      seeded,
    );
  });

  test('from any text are refused, or a safe integer that the CRD also admits', () => {
    fc.assert(
      fc.property(textOf('0', '1', '9'.repeat(200), '.', '-', 'e', 'k', 'K', 'P', 'i'), (text) => {
        const bytes = parseSize(text);
        if (bytes === undefined) return true;
        return SIZE_PATTERN.test(text) && Number.isSafeInteger(bytes) && (bytes >= 0 || text === '-1');
      }),
      seeded,
    );
  });

  test.for([
    ['-1', -1],
    ['-2', undefined],
    ['10Gi', 10 * 2 ** 30],
    ['10GB', undefined],
    ['100m', undefined],
    ['8Pi', undefined],
    [512, 512],
  ] as const)('%j is %j', ([written, bytes]) => {
    expect(parseSize(written)).toBe(bytes);
  });
});

describe('times', () => {
  const seconds = fc.integer({ min: 0, max: Date.UTC(9999, 11, 30) / 1000 });
  const two = (value: number) => String(value).padStart(2, '0');

  test('are read back as they were written, and never written earlier than they are', () => {
    fc.assert(
      fc.property(seconds, fc.nat(9), (whole, tenths) => {
        expect(parseTime(formatTime(whole + tenths / 10))).toBe(tenths > 0 ? whole + 1 : whole);
      }),
      seeded,
    );
  });

  test('mean the same second in every zone, with any fraction', () => {
    const fraction = fc.stringMatching(/^(\.[0-9]{1,12})?$/);
    fc.assert(
      fc.property(seconds, fc.integer({ min: -1439, max: 1439 }), fraction, (whole, offset, digits) => {
        const zone = `${offset < 0 ? '-' : '+'}${two(Math.floor(Math.abs(offset) / 60))}:${two(Math.abs(offset) % 60)}`;
        expect(parseTime(formatTime(whole + offset * 60).replace('Z', digits + zone))).toBe(whole);
      }),
      seeded,
    );
  });

  test('exist exactly when the calendar and the clock have them', () => {
    const near = (...edges: number[]) => fc.oneof(fc.constantFrom(...edges), fc.nat(Math.max(...edges)));
    const fields = [
      near(0, 2, 12, 13),
      near(0, 28, 29, 30, 31, 32),
      near(0, 23, 24),
      near(0, 60),
      near(0, 60),
    ] as const;
    fc.assert(
      fc.property(fc.constantFrom(2000, 2027, 2028, 2100), ...fields, (year, month, day, hour, minute, second) => {
        const february = year === 2000 || year === 2028 ? 29 : 28;
        const days = [0, 31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31][month] ?? 0;
        const exists = day >= 1 && day <= days && hour < 24 && minute < 60 && second < 60;
        const text = `${year}-${two(month)}-${two(day)}T${two(hour)}:${two(minute)}:${two(second)}Z`;
        expect(parseTime(text)).toBe(exists ? Date.UTC(year, month - 1, day, hour, minute, second) / 1000 : undefined);
      }),
      { ...seeded, numRuns: 5000 },
    );
  });

  test('are refused with a stray character or with no zone', () => {
    const zoneless = seconds.map((whole) => formatTime(whole).slice(0, -1));
    fc.assert(
      fc.property(fc.oneof(spoiled(seconds.map(formatTime)), zoneless), (text) => parseTime(text) === undefined),
      seeded,
    );
  });

  test('are absent where a claim is 0', () => {
    expect([0, undefined, 1].map(formatOptionalTime)).toEqual([undefined, undefined, '1970-01-01T00:00:01Z']);
  });
});
