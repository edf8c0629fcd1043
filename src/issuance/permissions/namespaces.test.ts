import type { LabelSelector } from '../../api/fields.ts';
import type { World } from '../world.ts';
import { expect, test } from 'vitest';
import { namespaceAccess, widest } from './namespaces.ts';

const withLabels = (labels?: Record<string, string>) => ({ namespaceLabels: () => labels }) as unknown as World;
const expression = (key: string, operator: 'In' | 'NotIn' | 'Exists' | 'DoesNotExist', ...values: string[]) => ({
  matchExpressions: [{ key, operator, values }],
});

test.each<[LabelSelector, string]>([
  [{}, 'allowed'],
  [{ matchLabels: { team: 'shop' } }, 'allowed'],
  [{ matchLabels: { team: 'shop', tier: '' } }, 'denied'],
  [expression('team', 'In', 'web', 'shop'), 'allowed'],
  [expression('team', 'In', 'web'), 'denied'],
  [expression('team', 'NotIn', 'web'), 'allowed'],
  [expression('tier', 'In', 'gold'), 'denied'],
  [expression('team', 'NotIn', 'shop'), 'denied'],
  [expression('tier', 'NotIn', 'gold'), 'allowed'],
  [expression('team', 'Exists'), 'allowed'],
  [expression('constructor', 'Exists'), 'denied'],
  [expression('team', 'DoesNotExist'), 'denied'],
  [{ matchLabels: { team: 'shop' }, ...expression('tier', 'Exists') }, 'denied'],
])('with the label team=shop, %j is %s', (selector, access) => {
  expect(namespaceAccess(withLabels({ team: 'shop' }), 'shop', [], selector)).toBe(access);
});

test('labels that cannot be read decide nothing', () => {
  expect(namespaceAccess(withLabels(), 'shop', [], {})).toBe('unknown');
  expect(namespaceAccess(withLabels(), 'shop', ['shop'], {})).toBe('allowed');
  expect(namespaceAccess(withLabels(), 'shop', ['web'])).toBe('denied');
  expect([widest('denied', 'unknown'), widest('unknown', 'denied')]).toEqual(['unknown', 'unknown']);
  expect([widest('allowed', 'unknown'), widest('unknown', 'allowed')]).toEqual(['allowed', 'allowed']);
});
