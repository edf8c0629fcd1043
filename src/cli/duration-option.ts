import { InvalidArgumentError, Option } from 'commander';
import { durationSeconds } from '../api/units.ts';

/** A flag that takes a duration such as `90s`, and yields seconds. */
export function durationOption(
  flag: string,
  description: string,
  range: { usual: string; least: string; most: string },
): Option {
  const { usual, least, most } = range;
  const parse = (text: string): number => {
    const seconds = durationSeconds(text) ?? NaN;
    if (seconds >= (durationSeconds(least) ?? 0) && seconds <= (durationSeconds(most) ?? 0)) return seconds;
    throw new InvalidArgumentError(`Give a duration from ${least} to ${most}, such as ${usual}.`);
  };
  return new Option(`${flag} <duration>`, description).argParser(parse).default(parse(usual), usual);
}
