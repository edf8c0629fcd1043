// The server accepts an account with a faulty mapping and then skips the mapping without a word.
import type { Mapping, WeightedMapping } from './claims.ts';
import { mappingHarm } from './harm.ts';
import { type Problem, problemAt, quote, under } from './problem.ts';
import { endsInFullWildcard, starCount, subjectProblem } from './subjects.ts';
import { isWithin } from './validate-values.ts';

interface MappingFunction {
  name: RegExp;
  /** The whole argument list. The group `stars` holds the positions of source wildcards, `size` any other number. */
  parameters: RegExp;
  example: string;
}

const FUNCTIONS: MappingFunction[] = [
  { name: /^[wW]ildcard$/, parameters: /^(?<stars>\d+)$/, example: 'wildcard(1)' },
  { name: /^[pP]artition$/, parameters: /^(?<size>\d+)(?:,(?<stars>\d+(?:,\d+)*))?$/, example: 'partition(10,1)' },
  { name: /^[rR]andom$/, parameters: /^(?<size>\d+)$/, example: 'random(10)' },
  { name: /^[sS]plit$/, parameters: /^(?<stars>\d+),[^,]+$/, example: 'split(1,-)' },
  {
    name: /^(?:[sS](?:plit|lice)[fF]rom)?(?:[lL]eft|[rR]ight)$/,
    parameters: /^(?<stars>\d+),(?<size>\d+)$/,
    example: 'splitFromLeft(1,3)',
  },
  { name: /^account-hash$/, parameters: /^$/, example: 'account-hash()' },
];
const MAX_SIZE = 2 ** 31 - 1;

/** Paths are relative to the mappings. */
export function validateMappings(mappings: Mapping): Problem[] {
  return Object.entries(mappings).flatMap(([source, destinations]) => {
    const sourceProblem = subjectProblem(source) ?? mappingHarm(source);
    if (sourceProblem) return problemAt([source], sourceProblem);
    return under([source], [...validateDestinations(source, destinations), ...validateWeights(destinations)]);
  });
}

function validateDestinations(source: string, destinations: WeightedMapping[]): Problem[] {
  return destinations.flatMap(({ subject }, index) =>
    problemAt(
      [index, 'subject'],
      destinations.findIndex((other) => other.subject === subject) < index
        ? `${quote(subject)} is already a destination of this mapping; list each once, even for different clusters`
        : destinationProblem(source, subject),
    ),
  );
}

function validateWeights(destinations: WeightedMapping[]): Problem[] {
  const totals = new Map<string, number>();
  return destinations.flatMap(({ weight = 0, cluster = '' }, index) => {
    const path = [index, 'weight'];
    if (!isWithin(weight, 0, 100)) return problemAt(path, `${weight} is not a weight; give a percentage from 1 to 100`);
    const before = totals.get(cluster) ?? 0;
    const total = before + (weight || 100);
    totals.set(cluster, total);
    const where = cluster ? ` for cluster ${quote(cluster)}` : '';
    return problemAt(
      path,
      before <= 100 &&
        total > 100 &&
        `the weights${where} reach ${total} here; keep their sum within 100 (an absent or zero weight counts as 100)`,
    );
  });
}

function destinationProblem(source: string, destination: string): string | undefined {
  const problem = subjectProblem(destination) ?? mappingHarm(destination);
  if (problem) return problem;
  if (starCount(destination) > 0) {
    return `${quote(destination)} contains *; name a wildcard of the source by its position, as in {{wildcard(1)}}`;
  }
  if (endsInFullWildcard(source) !== endsInFullWildcard(destination)) {
    return `only one of ${quote(source)} and ${quote(destination)} ends in >; end both in >, or neither`;
  }
  return destination
    .split('.')
    .map((token) => tokenProblem(token, starCount(source)))
    .find(Boolean);
}

function tokenProblem(token: string, stars: number): string | undefined {
  if (/^\$[+-]?\d+$/.test(token)) return positionProblem(token, [token.slice(1)], stars);
  if (!/\{\{|\}\}/.test(token)) return undefined;
  const call = /^\{\{([\w-]+)\(([^()]*)\)\}\}$/.exec(token);
  if (!call) return `${quote(token)} is not one function; give each a whole token, as in "orders.{{wildcard(1)}}"`;
  const known = FUNCTIONS.find(({ name }) => name.test(call[1]!));
  if (!known) {
    return `${quote(token)} is not a mapping function; use wildcard, partition, random, split, splitFromLeft, splitFromRight, sliceFromLeft, sliceFromRight, left or right`;
  }
  const parameters = known.parameters.exec(call[2]!);
  if (!parameters || Number(parameters.groups?.size ?? 0) > MAX_SIZE) {
    return `${quote(token)} has the wrong arguments; write them as in {{${known.example}}}`;
  }
  return positionProblem(token, parameters.groups?.stars?.split(',') ?? [], stars);
}

function positionProblem(token: string, positions: string[], stars: number): string | undefined {
  if (positions.every((position) => isWithin(Number(position), 1, stars))) return undefined;
  const remedy = stars === 0 ? 'add a * to the source' : `the source has ${stars}, counted from 1`;
  return `${quote(token)} refers to a * that the source does not have; ${remedy}`;
}
