import * as z from 'zod';
import { accountLimits } from './account-limits.ts';
import * as field from './fields.ts';
import type { Stored } from './objects.ts';
import * as rights from './rights.ts';
import { type CommonStatus, commonStatus } from './status.ts';

export const userRuleSpec = z.strictObject({
  description: z.string().optional().describe('Text for people.'),
  maxSubscriptions: field.count.optional().describe('Subscriptions. Default: -1, no limit.'),
  maxPayload: field.size.optional().describe('Largest message. Default: -1, no limit.'),
  maxData: field.size.optional().describe('Bytes; NATS does not enforce it. Default: -1.'),
  bearerToken: rights.bearer.optional(),
  proxyRequired: rights.proxyRequired.optional(),
  allowedConnectionTypes: rights.connectionTypes.optional(),
  src: rights.sources.optional(),
  times: rights.timeWindows.optional(),
  timesLocation: rights.timeZone.optional(),
  respMax: z.int().optional().describe('Lets it reply this often per request, and limits publishing to `pubAllow`.'),
  respTtl: field.claimDuration.optional().describe('How long it may reply.'),
  pubAllow: rights.permissionEntries.optional().describe('Where it may publish. Empty allows all.'),
  pubDeny: rights.permissionEntries.optional().describe('Where it may not publish.'),
  subAllow: rights.permissionEntries.optional().describe('Where it may subscribe, as `subject` or `subject queue`.'),
  subDeny: rights.permissionEntries.optional().describe('Where it may not subscribe.'),
  tags: field.tags.optional().describe("Tags in each user's JWT. They cannot start with `k8s-`."),
  inboxPrefix: rights.inboxPrefix.optional(),
  jetstream: rights.jetstream.optional(),
});
export type UserRuleSpec = z.infer<typeof userRuleSpec>;

export const accountRuleSpec = z.strictObject({
  description: z.string().optional().describe('Text for people.'),
  limits: accountLimits.optional().describe('Limits; -1 is no limit, and an absent one is 0.'),
  default_permissions: rights.permissions.optional().describe('Permissions of users that have none of their own.'),
  defaultUserRule: field.objectName
    .optional()
    .describe("A preset or a NatsUserRule in this rule's namespace, for users that name no rule and no scope."),
});
export type AccountRuleSpec = z.infer<typeof accountRuleSpec>;

export const ruleStatus = z.object(commonStatus);

export type NatsUserRule = Stored<UserRuleSpec, CommonStatus>;
export type NatsAccountRule = Stored<AccountRuleSpec, CommonStatus>;

export const USER_PRESETS: ReadonlyMap<string, UserRuleSpec> = new Map<string, UserRuleSpec>([
  ['default-user', { allowedConnectionTypes: ['STANDARD', 'WEBSOCKET'] }],
  ['default-leaf-user', { allowedConnectionTypes: ['LEAFNODE', 'LEAFNODE_WS', 'WEBSOCKET'] }],
  ['default-mqtt-user', { bearerToken: true, allowedConnectionTypes: ['MQTT', 'STANDARD'] }],
]);

export const ACCOUNT_PRESETS: ReadonlyMap<string, AccountRuleSpec> = new Map([
  [
    'default-account',
    { limits: { conn: -1, leaf: -1, subs: -1, data: -1, payload: -1, imports: -1, exports: -1, wildcards: true } },
  ],
]);
