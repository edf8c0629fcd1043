// Looks positions up in a source map (https://tc39.es/ecma426/). Node's `--enable-source-maps` and its `SourceMap`
// class decode whole maps into memory: 12 MiB for the four that one trace may cross. This walks a map and keeps nothing.

export interface SourceMap {
  sources: string[];
  mappings: string;
}

/** Both count from 1, as in a stack trace. */
export interface Position {
  line: number;
  column: number;
}

interface Segment extends Position {
  source: number;
  sourceLine: number;
  sourceColumn: number;
}

const DIGITS = new Uint8Array(128);
[...'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/'].forEach((character, digit) => {
  DIGITS[character.charCodeAt(0)] = digit;
});

/** Calls `visit` for each segment in order, always with the same object. */
function walk(mappings: string, visit: (segment: Segment) => void): void {
  const segment = { line: 1, column: 1, source: 0, sourceLine: 1, sourceColumn: 1 };
  let at = 0;
  const inSegment = (): boolean => at < mappings.length && mappings[at] !== ',' && mappings[at] !== ';';
  // A number is in base 32, lowest digit first, with 32 added to all digits but the last. Its lowest bit is the sign.
  const nextNumber = (): number => {
    let value = 0;
    for (let shift = 0, digit = 32; digit >= 32 && inSegment(); shift += 5) {
      digit = DIGITS[mappings.charCodeAt(at++)] ?? 0;
      value |= (digit & 31) << shift;
    }
    return value & 1 ? -(value >>> 1) : value >>> 1;
  };
  while (at < mappings.length) {
    if (inSegment()) {
      // Each number is the difference from the segment before. A fifth, for a name, is skipped.
      segment.column += nextNumber();
      segment.source += nextNumber();
      segment.sourceLine += nextNumber();
      segment.sourceColumn += nextNumber();
      nextNumber();
      visit(segment);
    }
    if (mappings[at++] === ';') {
      segment.line++;
      segment.column = 1;
    }
  }
}

/** For each position in the bundle, `file:line:column` in the sources, if the map has it. */
export function sourcePositions({ sources, mappings }: SourceMap, positions: Position[]): (string | undefined)[] {
  const nearest = new Map<Position, Segment>();
  const waiting = positions.toSorted((a, b) => b.line - a.line || b.column - a.column);
  const previous = { line: 0, column: 0, source: 0, sourceLine: 0, sourceColumn: 0 };
  const settleBefore = (line: number, column: number): void => {
    for (let next = waiting.at(-1); next; next = waiting.at(-1)) {
      if ((next.line - line || next.column - column) >= 0) return;
      if (previous.line === next.line) nearest.set(next, { ...previous });
      waiting.pop();
    }
  };
  walk(mappings, (segment) => {
    settleBefore(segment.line, segment.column);
    Object.assign(previous, segment);
  });
  settleBefore(Infinity, 0);
  return positions.map((position) => {
    const found = nearest.get(position);
    return found && `${sources[found.source]}:${found.sourceLine}:${found.sourceColumn}`;
  });
}
