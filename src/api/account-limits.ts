// An account's limits, for NatsAccount and NatsAccountRule.
import * as z from 'zod';
import { count, size } from './fields.ts';

const jetStreamLimits = z.strictObject({
  mem_storage: size.optional().describe('JetStream memory. With this and `disk_storage` 0, JetStream is off.'),
  disk_storage: size.optional().describe('JetStream disk space.'),
  streams: count.optional().describe('Streams. 0 is no limit.'),
  consumer: count.optional().describe('Consumers per stream. 0 is no limit.'),
  max_ack_pending: count.optional().describe('Unacknowledged messages per consumer. 0 is no limit.'),
  mem_max_stream_bytes: size.optional().describe('Largest memory stream. 0 is no limit.'),
  disk_max_stream_bytes: size.optional().describe('Largest disk stream. 0 is no limit.'),
  max_bytes_required: z.boolean().optional().describe('Every stream must state its size.'),
});
export type JetStreamLimitsSpec = z.infer<typeof jetStreamLimits>;

export const accountLimits = z.strictObject({
  conn: count.optional().describe('Client connections.'),
  leaf: count.optional().describe('Leaf node connections.'),
  subs: count.optional().describe('Subscriptions per connection.'),
  data: size.optional().describe('Bytes; NATS does not enforce it.'),
  payload: size.optional().describe('Largest message.'),
  imports: count.optional().describe('Imports.'),
  exports: count.optional().describe('Exports.'),
  wildcards: z.boolean().optional().describe('Allows wildcard exports where `exports` is not -1.'),
  disallow_bearer: z.boolean().optional().describe('Refuses bearer users.'),
  ...jetStreamLimits.shape,
  tiered_limits: z
    .record(z.string(), jetStreamLimits)
    .optional()
    .describe('JetStream limits by replica count (`R1`, `R3`), instead of the flat ones.'),
});
export type AccountLimitsSpec = z.infer<typeof accountLimits>;
