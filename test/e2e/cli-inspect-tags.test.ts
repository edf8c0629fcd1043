import { expect, test } from 'vitest';
import { cli, natsApiVersion } from '../testbed/index.ts';

const manifest = (kind: string, name: string, spec: object) =>
  JSON.stringify({ apiVersion: natsApiVersion, kind, metadata: { name, namespace: 'main' }, spec });

test('validate names each tag that does not reach the scope as it is written', async () => {
  const kv = ['{{tag(bucket)}}', '{{account-tag(site)}}'].map((name) => ({ name, access: ['read'] }));
  const accountRef = { name: 'app' };
  const input = [
    manifest('NatsOperator', 'root', {}),
    manifest('NatsAccount', 'app', {
      operatorRef: { name: 'root' },
      ruleRef: { name: 'default-account' },
      allowUsersInOwnNamespace: true,
      limits: { disk_storage: '1Gi' },
      tags: ['site:EU'],
      scopes: [{ name: 'reader', jetstream: { kv } }],
    }),
    manifest('NatsUser', 'alice', { accountRef, scope: 'reader', tags: ['bucket:PRICES', 'owner:Alice'] }),
    manifest('NatsIdentityProvider', 'people', {
      accountRef,
      oidc: { issuer: 'https://127.0.0.1', audiences: ['nats'] },
      grants: [{ scope: 'reader', match: { group: 'EU' }, tags: { bucket: 'group' } }],
    }),
  ].join('\n---\n');
  const { stdout, stderr } = await cli(['validate', '-'], { input });
  expect(stdout.trimEnd().split('\n')).toEqual([
    expect.stringMatching(/NatsAccount\/app: .*spec.tags\[0\]: "site:EU" is signed as "site:eu"/),
    expect.stringMatching(/NatsUser\/alice: .*spec.tags\[0\]: "bucket:PRICES" is signed as "bucket:prices"/),
    expect.stringMatching(/people: .*spec.grants\[0\].tags.bucket: .*"EU" gives the tag "bucket:=45=55"/),
  ]);
  expect(stderr).toContain('0 errors, 3 warnings');
});
