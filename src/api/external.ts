// An account whose JWT somebody else signs. We hold only signing keys for its users.
import * as z from 'zod';
import * as field from './fields.ts';
import { ATOMIC, statusText } from './status.ts';

const clientUrl = field.matching(
  /^(nats|tls|ws|wss):\/\/[^\s@,]+$/,
  2048,
  'must be one nats://, tls://, ws:// or wss:// URL with no user or password',
);

export const externalSpec = z
  .strictObject({
    maxTtl: field.duration.describe('No user JWT lasts longer, because none can be revoked; at least 2s.'),
    urls: z.array(clientUrl).max(32).optional().describe("The servers' client URLs, for `url` in users' Secrets."),
    tlsSecretRef: field.localReference.optional().describe("A Secret whose `ca.crt` is copied into users' Secrets."),
  })
  .describe('In place of `operatorRef`: somebody else signs this account, and gave you a signing key of it.');

const suppliedKey = z.object({
  publicKey: z.string().describe('Its public key.'),
  scope: statusText('The scope that it signs. Absent: users with no scope.'),
  secretName: z.string().describe('The Secret with its seed.'),
  secretKey: statusText('The key in that Secret.'),
});
export type SuppliedKey = z.infer<typeof suppliedKey>;

export const externalStatus = z
  .object({
    publicKey: z.string().describe("The account's public key."),
    keys: z.array(suppliedKey).describe('The keys that sign users now.'),
    maxTtl: z.string().describe('As in the spec.'),
    urls: z.array(z.string()).optional().describe('As in the spec.'),
    tlsSecretName: statusText('As in the spec.'),
  })
  .describe('Of an external account: the last good spec, by which its users are issued.')
  .meta(ATOMIC);
export type ExternalStatus = z.infer<typeof externalStatus>;
