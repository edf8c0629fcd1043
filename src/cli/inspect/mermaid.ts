// Drawing who shares what as a Mermaid flowchart.
import { shown } from '../terminal.ts';
import type { Sharing } from './sharing.ts';

/** Everything that Mermaid, its Markdown or HTML could read becomes a numbered entity. */
export function mermaidText(text: string): string {
  return `"${shown(text).replace(/[^A-Za-z0-9 ./,-]/gu, (char) => `#${char.codePointAt(0)};`)}"`;
}

/** Arrows lead from the exporter to the importer. */
export function toMermaid({ accounts, shares }: Sharing): string {
  const ids = new Map(accounts.map((name, index) => [name, `a${index}`]));
  const edges = shares.map(({ exporter, importer, type, subject, localSubject, state, ...share }, index) => {
    const parts = [`${type} ${subject}${localSubject ? ` as ${localSubject}` : ''}`, share.private && 'private'];
    const label = mermaidText([...parts, state === 'broken' && 'not working'].filter(Boolean).join(', '));
    const target = importer === undefined ? `e${index}(["no importer"])` : ids.get(importer);
    return `  ${ids.get(exporter)} ${state === 'broken' || state === 'unused' ? '-.->' : '-->'}|${label}| ${target}`;
  });
  return ['flowchart LR', ...accounts.map((name) => `  ${ids.get(name)}[${mermaidText(name)}]`), ...edges].join('\n');
}
