// Status fields that several kinds share.
import * as z from 'zod';
import { uniqueBy } from './fields.ts';
import type { Stored } from './objects.ts';

export const ATOMIC = { 'x-kubernetes-map-type': 'atomic' };

export const statusText = (description: string): z.ZodOptional<z.ZodString> =>
  z.string().optional().describe(description);

const condition = z.object({
  type: z.string().describe('What the condition is about.'),
  status: z.enum(['True', 'False', 'Unknown']).describe('Whether it holds.'),
  reason: z.string().describe('Why, in one word.'),
  message: z.string().describe('Why, and what to do.'),
  observedGeneration: z.int().optional().describe('The generation that it describes.'),
  lastTransitionTime: z.string().describe('When `status` last changed.'),
});
export type Condition = z.infer<typeof condition>;

export const commonStatus = {
  // With -1 a new object cannot look finished to Flux or kstatus.
  observedGeneration: z.int().optional().describe('The generation that this status describes.').meta({ default: -1 }),
  conditions: z.array(condition.meta(ATOMIC)).optional().describe('The state of the object.').meta(uniqueBy('type')),
};
export type CommonStatus = z.infer<z.ZodObject<typeof commonStatus>>;

/** An object of any of our kinds. */
export type AnyObject = Stored<unknown, CommonStatus>;

export const issuedStatus = {
  ...commonStatus,
  publicKey: statusText('The public key.'),
  issuedAt: statusText('When the JWT was issued.'),
  lastHandledReconcileAt: statusText('The last value of the `reconcile` annotation that was acted on.'),
};

export const lifetimeStatus = {
  expiresAt: statusText('When the JWT expires.'),
  renewAt: statusText('When the JWT will be renewed.'),
};

export const revocation = z.object({
  publicKey: z.string().describe("The user's key."),
  upTo: z.int().describe('JWTs with this `iat` or a lower one are revoked.'),
  validUntil: z.int().optional().describe('When the last of those JWTs expires. Absent: never.'),
  issuers: z.array(z.string()).describe('The keys that signed those JWTs.'),
  namespace: statusText("The namespace whose share of the account's revocation list it uses."),
});
export type Revocation = z.infer<typeof revocation>;

export function findCondition(status: CommonStatus, type: string): Condition | undefined {
  return status.conditions?.find((candidate) => candidate.type === type);
}

export function isTrue(status: CommonStatus, type: string): boolean {
  return findCondition(status, type)?.status === 'True';
}
