// Writes the page on conditions from the table of reasons.
import { OTHER_CONDITIONS, READY_REASONS, type ReadyState } from '../../src/api/reasons.ts';
import { tableRow } from './reference.ts';

const SECTIONS: Record<ReadyState, [title: string, introduction: string]> = {
  ready: ['Ready', '`Ready` is true.'],
  waiting: ['Waiting', '`Ready` is false and `Reconciling` is true. It clears by itself once its cause is gone.'],
  stalled: ['Stalled', '`Ready` is false and `Stalled` is true. Somebody has to act, and a Warning event says so.'],
};

export function conditionsPage(): string {
  const readySections = Object.entries(SECTIONS).flatMap(([standing, [title, introduction]]) => [
    `## ${title}`,
    '',
    introduction,
    '',
    tableRow('Reason', 'Meaning', 'Remedy'),
    '| --- | --- | --- |',
    ...Object.entries(READY_REASONS)
      .filter(([, [of]]) => of === standing)
      .map(([reason, [, meaning, remedy]]) => tableRow(`\`${reason}\``, meaning, remedy)),
    '',
  ]);
  const others = Object.entries(OTHER_CONDITIONS).flatMap(([type, reasons]) =>
    Object.entries(reasons).map(([reason, meaning]) => tableRow(`\`${type}\``, `\`${reason}\``, meaning)),
  );
  return [
    '# Conditions',
    '',
    'Every object has a `Ready` condition. Its message names the field at fault and what to do.',
    '',
    ...readySections,
    '## Other conditions',
    '',
    tableRow('Type', 'Reason', 'Meaning'),
    '| --- | --- | --- |',
    ...others,
    '',
  ].join('\n');
}
