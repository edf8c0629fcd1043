// Numbers from claims and server settings, as people would write them in a manifest.

const SIZE_UNITS = ['Pi', 'Ti', 'Gi', 'Mi', 'Ki'].map((unit, index) => [unit, 1024 ** (5 - index)] as const);
const TIME_UNITS = Object.entries({ h: 3600e9, m: 60e9, s: 1e9, ms: 1e6 });

/** NATS reads every negative limit as no limit. One beyond 2^53 is never reached, so that becomes -1 too. */
export function asCount(limit: number | undefined): number | undefined {
  return limit !== undefined && (limit < 0 || !Number.isSafeInteger(limit)) ? -1 : limit;
}

function inLargestUnit(amount: number, units: (readonly [string, number])[]): string | number {
  const found = amount > 0 ? units.find(([, size]) => amount % size === 0) : undefined;
  return found ? `${amount / found[1]}${found[0]}` : amount;
}

export function asSize(bytes: number | undefined): string | number | undefined {
  const limit = asCount(bytes);
  return limit === undefined ? undefined : inLargestUnit(limit, SIZE_UNITS);
}

export function asDuration(nanoseconds: number | undefined): string | number | undefined {
  return nanoseconds === undefined ? undefined : inLargestUnit(nanoseconds, TIME_UNITS);
}
