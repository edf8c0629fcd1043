// What a user may do: the fields that a NatsUser and an account's scope have in common.
import * as z from 'zod';
import { CONNECTION_TYPES } from '../jwt/claims.ts';
import { LONG_LIST, claimDuration, count, matching, reference, rules, size } from './fields.ts';

// The rule stops the common slips at apply time, without a regular expression, which would cost too much here.
// The operator's own check is complete.
const permissionEntry = z
  .string()
  .max(4096)
  .meta(
    rules([
      "self != '' && !self.contains('..') && !self.startsWith('.') && !self.endsWith('.') && !self.startsWith(' ') && !self.endsWith(' ')",
      'must be a subject such as orders.*, with no empty token and no space at either end',
    ]),
  );
export const permissionEntries = z.array(permissionEntry).max(LONG_LIST);

const allowAndDeny = z.strictObject({
  allow: permissionEntries.optional().describe('Allowed subjects. Empty allows all.'),
  deny: permissionEntries.optional().describe('Refused subjects. They win over `allow`.'),
});

export const permissions = z.strictObject({
  pub: allowAndDeny.optional().describe('Where it may publish.'),
  sub: allowAndDeny.optional().describe('Where it may subscribe. An entry may name a queue group: `subject queue`.'),
  resp: z
    .strictObject({
      max: z.int().optional().describe('Replies per request. Default 1; -1 for no limit.'),
      ttl: claimDuration.optional().describe('How long it may reply. Default 2m; -1 for no limit.'),
    })
    .optional()
    .describe('Lets it reply to requests, and limits all other publishing to `pub.allow`.'),
});
export type PermissionsSpec = z.infer<typeof permissions>;

const clockTime = matching(/^([01]?[0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9]$/, 64, 'must be a time such as 08:30:00');
export const timeWindows = z
  .array(z.strictObject({ start: clockTime.describe('HH:MM:SS.'), end: clockTime.describe('HH:MM:SS.') }))
  .max(LONG_LIST)
  .describe('Times of day at which it may be connected.');
export const timeZone = z.string().describe("Time zone of the windows, such as Europe/Berlin. Default: the server's.");
export const sources = z.array(z.string()).describe('Addresses or CIDR blocks that it may connect from.');
export const connectionTypes = z.array(z.enum(CONNECTION_TYPES)).describe('How it may connect. Default: in any way.');
export const bearer = z.boolean().describe('The JWT alone logs in, like a password. MQTT needs this.');
export const proxyRequired = z.boolean().describe('It may connect only through a trusted proxy (NATS 2.12).');

export const inboxPrefix = z
  .string()
  .min(1)
  .describe("Grants this inbox and not everybody's. The client must be set to the same prefix.");

const streamName = matching(/^[^\s.*>/\\]+$/, 255, 'must be one name, without white space, ".", "*", ">" or slashes');

// Checked here, where the message can still name the entry: later they are merged into the permissions.
const streamSubject = permissionEntry.refine(
  (subject) => !subject.split('.').includes(''),
  'has an empty token; remove the leading, trailing or doubled dot',
);

const domain = matching(/^[^\s.*>]+$/, 255, 'must be one name, without white space, ".", "*" or ">"')
  .optional()
  .describe("Its JetStream domain, for clients that connect to another. Default: that of the client's server.");

const bucket = z.strictObject({
  name: streamName.describe('Name of the bucket.'),
  domain,
  access: z
    .array(z.enum(['read', 'write']))
    .min(1)
    .describe('What it may do.'),
});

export const jetstream = z
  .strictObject({
    streams: z
      .array(
        z.strictObject({
          name: streamName.describe('Name of the stream.'),
          domain,
          access: z
            .array(z.enum(['publish', 'consume', 'manage']))
            .min(1)
            .describe('What it may do. `manage` can also read the whole account.'),
          subjects: z.array(streamSubject).optional().describe('For `publish`: the subjects it may publish to.'),
          consumers: z
            .array(streamName)
            .optional()
            .describe('For `consume`: the durable consumers it may use. Without them it may make its own.'),
        }),
      )
      .max(LONG_LIST)
      .optional()
      .describe('Streams.'),
    kv: z.array(bucket).max(LONG_LIST).optional().describe('Key-value buckets.'),
    objectStores: z.array(bucket).max(LONG_LIST).optional().describe('Object stores.'),
  })
  .describe('JetStream access, added to the allow lists as the subjects that clients need.');
export type JetStreamRights = z.infer<typeof jetstream>;

export const rightsFields = {
  ruleRef: reference
    .optional()
    .describe("A preset, or a NatsUserRule in this namespace or the account's. Lists are joined; inline values win."),
  permissions: permissions.optional().describe('Subjects that it may use.'),
  limits: z
    .strictObject({
      subs: count.optional().describe('Subscriptions; -1 for no limit.'),
      data: size.optional().describe('Bytes; NATS does not enforce it.'),
      payload: size.optional().describe('Largest message; -1 for no limit.'),
      src: sources.optional(),
      times: timeWindows.optional(),
      times_location: timeZone.optional(),
    })
    .optional()
    .describe('Limits. An absent number is 0 for a user and unlimited in a scope, unless a rule supplies it.'),
  bearer_token: bearer.optional(),
  proxy_required: proxyRequired.optional(),
  allowed_connection_types: connectionTypes.optional(),
  inboxPrefix: inboxPrefix.optional(),
  jetstream: jetstream.optional(),
};
export type UserRights = z.infer<z.ZodObject<typeof rightsFields>>;
export const RIGHTS_FIELDS = Object.keys(rightsFields) as (keyof UserRights)[];
