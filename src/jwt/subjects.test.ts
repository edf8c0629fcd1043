import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { contains, isLiteral, matches, overlaps, splitQueue, subjectProblem } from './subjects.ts';

const seeded = { seed: 1, numRuns: 1000 };
const pattern = fc
  .tuple(fc.array(fc.constantFrom('a', 'b', '*'), { maxLength: 2 }), fc.constantFrom('a', 'b', '*', '>'))
  .map(([first, last]) => [...first, last].join('.'));

// One letter and one token more than any pattern has, so that these literals tell all patterns apart.
const literalsOf = (length: number): string[] =>
  length === 1 ? ['a', 'b', 'c'] : literalsOf(length - 1).flatMap((rest) => literalsOf(1).map((t) => `${t}.${rest}`));
const literals = [1, 2, 3, 4].flatMap(literalsOf);
function matched(subject: string) {
  const expression = new RegExp(`^${subject.replaceAll('.', '\\.').replaceAll('*', '[^.]+').replace('>', '.+')}$`);
  return literals.filter((literal) => expression.test(literal));
}

describe('against brute force', () => {
  it('matches', () => {
    fc.assert(
      fc.property(pattern, (subject) => {
        expect(literals.filter((literal) => matches(subject, literal))).toEqual(matched(subject));
      }),
      { ...seeded, numRuns: 200 },
    );
  });

  it('contains and overlaps', () => {
    fc.assert(
      fc.property(pattern, pattern, (outer, inner) => {
        const covered = new Set(matched(outer));
        expect(contains(outer, inner)).toBe(matched(inner).every((literal) => covered.has(literal)));
        expect(overlaps(outer, inner)).toBe(matched(inner).some((literal) => covered.has(literal)));
      }),
      seeded,
    );
  });
});

describe('subjectProblem', () => {
  it.each(['a', '>', '*.b.>', '$JS.API.INFO', 'a*.b>', 'é.日本.😀'])('accepts %s', (subject) => {
    expect(subjectProblem(subject)).toBeUndefined();
  });

  it.each([
    ['', /empty/],
    ['.bad', /empty token/],
    ['a..b', /empty token/],
    ['a.', /empty token/],
    ['a b', /white space/],
    ['a\tb', /white space/],
    ['a\n', /white space/],
    ['a\0', /control character/],
    ['a\ud800', /broken Unicode/],
    ['a.>.b', /put > last/],
  ])('refuses %j', (subject, message) => {
    expect(subjectProblem(subject)).toMatch(message);
  });

  it('refuses wildcards on request, but only whole tokens are wildcards', () => {
    expect(subjectProblem('a.*', { wildcards: false })).toMatch(/wildcard/);
    expect(['a.*', '>', 'a*', 'a.>b'].map(isLiteral)).toEqual([false, false, true, true]);
  });
});

it('splits a queue group from its subject', () => {
  expect(splitQueue('a.b')).toEqual({ subject: 'a.b' });
  expect(splitQueue('a.b workers')).toEqual({ subject: 'a.b', queue: 'workers' });
});
