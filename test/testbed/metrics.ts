/** Prometheus text, parsed. */
export class Metrics {
  readonly samples: { name: string; labels: Record<string, string>; value: number }[] = [];

  constructor(readonly text: string) {
    for (const [, name, labelText = '', value] of text.matchAll(/^([a-zA-Z_:][\w:]*)(?:\{(.*)\})? (\S+)/gm)) {
      const pairs = [...labelText.matchAll(/(\w+)="((?:[^"\\]|\\.)*)"/g)].map(([, key, text]) => [key, text]);
      this.samples.push({ name: name!, labels: Object.fromEntries(pairs), value: Number(value) });
    }
  }

  has(name: string): boolean {
    return this.samples.some((sample) => sample.name === name);
  }

  /** The sum of the series that have this name and these labels; 0 when there is none. */
  sum(name: string, labels: Record<string, string | RegExp> = {}): number {
    const matches = (actual: Record<string, string>) =>
      Object.entries(labels).every(([key, wanted]) =>
        typeof wanted === 'string' ? actual[key] === wanted : wanted.test(actual[key] ?? ''),
      );
    return this.samples
      .filter((sample) => sample.name === name && matches(sample.labels))
      .reduce((total, sample) => total + sample.value, 0);
  }
}
