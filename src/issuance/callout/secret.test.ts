import { expect, test } from 'vitest';
import type { LoginProvider } from '../../api/login.ts';
import { shareRoom } from './secret.ts';

test('a tenant that fills the login Secret crowds out only itself', () => {
  const entry = (namespace: string, bytes: number) => ({
    bytes,
    provider: { namespace, tenant: namespace !== 'own' } as LoginProvider,
  });
  const greedy = Array.from({ length: 20 }, () => entry('a-greedy', 10));
  const others = [entry('modest', 15), entry('own', 50)];
  const fitting = shareRoom([...greedy, ...others], 100);
  expect(fitting).toEqual(new Set([...others, ...greedy.slice(0, 3)]));
});
