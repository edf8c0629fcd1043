export interface Row {
  work: string;
  target: string;
  result: string;
  /** Undefined for a figure that has no target. */
  holds?: boolean;
}

export type Report = (work: string, result: string, target?: string, holds?: boolean) => void;

export const fixed = (value: number, digits = 0): string =>
  value.toLocaleString('en-US', { minimumFractionDigits: digits, maximumFractionDigits: digits });

export const percent = (share: number, digits = 0): string => `${fixed(share * 100, digits)}%`;

/** Such as `0.80: 4 against 5 ms`. */
export const ratioOf = ([first, second]: [number, number], unit: string, digits = 0): string =>
  `${fixed(first / second, 2)}: ${fixed(first, digits)} against ${fixed(second, digits)} ${unit}`;

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1]! + sorted[sorted.length >> 1]!) / 2;
}

/** Markdown, with aligned columns. */
export function formatTable(rows: Row[]): string {
  const verdict = (holds?: boolean) => (holds === undefined ? '' : holds ? 'yes' : 'NO');
  const lines = [
    ['Work', 'Target', 'Result', 'Holds'],
    ...rows.map(({ work, target, result, holds }) => [work, target, result, verdict(holds)]),
  ];
  const widths = lines[0]!.map((_, column) => Math.max(...lines.map((line) => line[column]!.length)));
  const rule = widths.map((width) => '-'.repeat(width));
  return lines
    .toSpliced(1, 0, rule)
    .map((line) => `| ${line.map((cell, column) => cell.padEnd(widths[column]!)).join(' | ')} |`)
    .join('\n');
}
