// Field types that several kinds share. `.refine` is invisible to the CRD generator, so what the API server
// should check too is stated through `rules`. The generator keeps a rule on text only where the maxima around it
// make it cheap enough, so the operator must check the same.
import * as z from 'zod';
import { DURATION_PATTERN, LAST_SECOND, SIZE_PATTERN, parseDuration, parseSize, parseTime } from './units.ts';

/** CEL rules for `.meta()`, as pairs of rule and message. */
export function rules(...pairs: [rule: string, message: string][]): Record<string, unknown> {
  return { 'x-kubernetes-validations': pairs.map(([rule, message]) => ({ rule, message })) };
}

/** A rule, because the API server answers a `pattern` with nothing but the regular expression. */
const matchRule = (pattern: RegExp): string => `self.matches(r'${pattern.source}')`;

/** Text that the operator and the API server refuse with the same words. */
export function matching(pattern: RegExp, longest: number, message: string): z.ZodString {
  return z
    .string()
    .max(longest)
    .regex(pattern, message)
    .meta({ pattern: undefined, ...rules([matchRule(pattern), message]) });
}

function integerOrMatching(pattern: RegExp, message: string): Record<string, unknown> {
  return rules([`type(self) == int || ${matchRule(pattern)}`, message]);
}

export function uniqueBy(key: string): Record<string, unknown> {
  return { 'x-kubernetes-list-type': 'map', 'x-kubernetes-list-map-keys': [key] };
}

export const objectName = matching(
  /^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$/,
  253,
  'must be an object name: lower-case letters, digits, "-" and "."',
);

export const namespaceName = matching(
  /^[a-z0-9]([-a-z0-9]*[a-z0-9])?$/,
  63,
  'must be a namespace name: lower-case letters, digits and "-"; to match many, use the selector field',
);

/** Twice as many as Kubernetes is built to hold. */
export const namespaceNames = z.array(namespaceName).max(20_000);

export const keyName = matching(
  /^[A-Za-z0-9][-_A-Za-z0-9]*$/,
  63,
  'must be made of letters, digits, "-" and "_", and start with a letter or digit',
);

/** The maximum is loose, so that a pasted seed gets these words and not a complaint about its length. */
export const publicKey = (prefix: 'O' | 'A' | 'U' | 'X'): z.ZodString =>
  matching(new RegExp(`^${prefix}[A-Z2-7]{55}$`), 128, `must be a public key: 56 characters that start with ${prefix}`);

/** For lists that have no natural bound. The API server needs one to check their entries. */
export const LONG_LIST = 4096;

const DURATION_HELP = 'must be a duration such as 90s, 1h30m or 30d';
export const duration = z
  .string({ error: DURATION_HELP })
  .max(64)
  .refine((text) => parseDuration(text) !== undefined, DURATION_HELP)
  .meta(rules([matchRule(DURATION_PATTERN), DURATION_HELP]));

const CLAIM_DURATION_HELP = `${DURATION_HELP}, or whole nanoseconds`;
export const claimDuration = z
  .union([z.int(), z.string().max(64)], { error: CLAIM_DURATION_HELP })
  .refine((value) => parseDuration(value) !== undefined, CLAIM_DURATION_HELP)
  .meta(integerOrMatching(DURATION_PATTERN, CLAIM_DURATION_HELP));

const SIZE_HELP = 'must be a number of bytes, a size such as 512Ki or 10Gi, or -1 for no limit';
export const size = z
  .union([z.int(), z.string().max(64)], { error: SIZE_HELP })
  .refine((value) => (parseSize(value) ?? -2) >= -1, SIZE_HELP)
  .meta({ ...integerOrMatching(SIZE_PATTERN, SIZE_HELP), minimum: -1 });

const COUNT_HELP = 'must be a whole number, or -1 for no limit';
export const count = z.int({ error: COUNT_HELP }).min(-1, COUNT_HELP);

const TIME_HELP = 'must be a time such as 2030-01-31T12:00:00Z';
const isTime = (value: string | number): boolean => {
  const seconds = parseTime(value) ?? 0;
  return seconds > 0 && seconds <= LAST_SECOND;
};
export const time = z.string({ error: TIME_HELP }).refine(isTime, TIME_HELP).meta({ format: 'date-time' });

export const revocations = z.record(
  z.string(),
  z
    .union([z.int(), z.string()], { error: `${TIME_HELP}, or Unix seconds` })
    .refine(isTime, `${TIME_HELP}, or Unix seconds`),
);

export const tags = z.array(z.string().min(1).max(256));

export const localReference = z.strictObject({ name: objectName.describe('Name of the object, in this namespace.') });

export const reference = z.strictObject({
  name: objectName.describe('Name of the object.'),
  namespace: namespaceName.optional().describe("Namespace of the object. Default: this object's."),
});

const ignored = z.string().optional().describe('Accepted and ignored.');
/** The Go operator took full ObjectReferences, so stored objects may hold any of these. */
export const objectReference = reference.extend({
  apiVersion: ignored,
  kind: ignored,
  uid: ignored,
  resourceVersion: ignored,
  fieldPath: ignored,
});

export const secretReference = z.strictObject({
  name: objectName.describe("Name of a Secret in this object's namespace."),
  key: z.string().min(1).optional().describe('Key in the Secret. Default: `seed.nk`, or `key.jwt` for a JWT.'),
});
export type SecretReference = z.infer<typeof secretReference>;

export const labelSelector = z.strictObject({
  matchLabels: z.record(z.string(), z.string()).optional().describe('Labels that must all be present.'),
  matchExpressions: z
    .array(
      z
        .strictObject({
          key: z.string().min(1).describe('The label.'),
          operator: z.enum(['In', 'NotIn', 'Exists', 'DoesNotExist']).describe('How the label is compared.'),
          values: z.array(z.string()).optional().describe('Values for `In` and `NotIn`.'),
        })
        .refine(({ operator, values }) => operator.endsWith('In') === Boolean(values?.length), {
          path: ['values'],
          message: 'must be given for In and NotIn, and left out for Exists and DoesNotExist',
        })
        .meta(
          rules([
            "(self.operator in ['In', 'NotIn']) == (has(self.values) && size(self.values) > 0)",
            'values must be given for In and NotIn, and left out for Exists and DoesNotExist',
          ]),
        ),
    )
    .max(32)
    .optional()
    .describe('Expressions that must all hold.'),
});
export type LabelSelector = z.infer<typeof labelSelector>;

export const signingKeys = z
  .array(
    z.strictObject({
      name: keyName.describe('Any name. A new name makes a new key.'),
      secretRef: secretReference.optional().describe('Adopt this seed instead of making one.'),
    }),
  )
  .min(1)
  .max(32)
  .meta(uniqueBy('name'));
export type SigningKeySpec = z.infer<typeof signingKeys>[number];

export const lifetimeFields = {
  ttl: duration.optional().describe('How long each JWT is valid; at least 2s. It is renewed with the same key.'),
  renewBefore: duration.optional().describe('How long before its end a JWT is renewed. Default: a third of `ttl`.'),
  notBefore: time.optional().describe('Access starts at this time.'),
  expiresAt: time.optional().describe('Access ends at this time. Renewal never passes it.'),
};
export type LifetimeSpec = z.infer<z.ZodObject<typeof lifetimeFields>>;

export const suspend = z
  .boolean()
  .optional()
  .describe("Stop applying edits. Deletion, revocation and its signer's key rotation still act.");

export const audience = z.string().optional().describe("The JWT's audience. NATS does not read it.");
