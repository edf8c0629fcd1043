import { expect, test } from 'vitest';
import { ApiError } from '../../kube/errors.ts';
import { Cluster } from '../cluster.ts';
import { readOverview } from './overview.ts';

function overviewWhere(refusedKind: string, code: number) {
  const list = async ({ kind }) => {
    if (kind === refusedKind) throw new ApiError({ code });
    return kind === 'NatsOperator' ? [{ metadata: { namespace: 'nats', name: 'root' } }] : [];
  };
  return readOverview(new Cluster({ list }, 'nats'), 'nats');
}

test("a cluster with only the Go operator's kinds is shown", async () => {
  expect(await overviewWhere('NatsIdentityProvider', 404)).toMatchObject([{ kind: 'NatsOperator', name: 'root' }]);
});

test.each([
  ['NatsUser', 404, 'does not know the kind NatsUser; install the CRDs'],
  ['NatsIdentityProvider', 500, 'the API server answered 500'],
])('where listing %s gives %i, it fails', async (kind, code, message) => {
  await expect(overviewWhere(kind, code)).rejects.toThrow(message);
});
