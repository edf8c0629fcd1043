// The claims of version 2 NATS JWTs, with the field names they have on the wire.
// The schemas fix only the shape; the validate-*.ts files hold the rules.
// An absent limit means 0, and -1 means unlimited. Only in a scope's template does absent mean unlimited.
import * as z from 'zod';

export const UNLIMITED = -1;
export const CONNECTION_TYPES = [
  'STANDARD',
  'WEBSOCKET',
  'LEAFNODE',
  'LEAFNODE_WS',
  'MQTT',
  'MQTT_WS',
  'IN_PROCESS',
] as const;

// Not z.int(): durations in nanoseconds pass 2^53 after 104 days.
const integer = z.number().refine(Number.isInteger);
const count = integer.optional();
const text = z.string().optional();
const texts = z.array(z.string()).optional();
const flag = z.boolean().optional();
const common = { version: z.literal(2).optional(), tags: texts };
const info = { description: text, info_url: text };

const exportType = z.enum(['stream', 'service']);

/** Public key, or `*`, to Unix seconds: tokens issued at or before that second are revoked. */
const revocations = z.record(z.string(), integer);
export type Revocations = z.infer<typeof revocations>;

const permission = z.object({ allow: texts, deny: texts });
export type Permission = z.infer<typeof permission>;

const permissions = z.object({
  pub: permission.optional(),
  sub: permission.optional(),
  /** `ttl` is in nanoseconds. Any `resp`, even an empty one, limits publishing to `pub.allow` and replies. */
  resp: z.object({ max: count, ttl: count }).optional(),
});
export type Permissions = z.infer<typeof permissions>;

/** The entries of all four lists. */
export function allEntries({ pub, sub }: Permissions = {}): string[] {
  return [pub?.allow, pub?.deny, sub?.allow, sub?.deny].flatMap((list) => list ?? []);
}

/** A user's limits are 0 when absent, so "no limit" has to be spelled out. */
export const NO_USER_LIMITS = { subs: -1, data: -1, payload: -1 } as const;

const userPermissionLimits = permissions.extend({
  subs: count,
  data: count,
  payload: count,
  src: texts,
  times: z.array(z.object({ start: z.string(), end: z.string() })).optional(),
  times_location: text,
  bearer_token: flag,
  proxy_required: flag,
  allowed_connection_types: texts,
});
/** What an unscoped user carries, and what a scope's template gives its users. */
export type UserPermissionLimits = z.infer<typeof userPermissionLimits>;

const userScope = z.object({
  kind: z.literal('user_scope'),
  key: z.string(),
  role: text,
  description: text,
  template: userPermissionLimits.optional(),
});
export type UserScope = z.infer<typeof userScope>;

/** The public key of an entry in an account's `signing_keys`. */
export const keyOfSigningEntry = (entry: string | UserScope): string => (typeof entry === 'string' ? entry : entry.key);

const jetStreamLimits = z.object({
  mem_storage: count,
  disk_storage: count,
  streams: count,
  consumer: count,
  max_ack_pending: count,
  mem_max_stream_bytes: count,
  disk_max_stream_bytes: count,
  max_bytes_required: flag,
});
export type JetStreamLimits = z.infer<typeof jetStreamLimits>;
export const JETSTREAM_LIMIT_FIELDS = jetStreamLimits.keyof().options;

const accountLimits = jetStreamLimits.extend({
  subs: count,
  data: count,
  payload: count,
  imports: count,
  exports: count,
  conn: count,
  leaf: count,
  wildcards: flag,
  disallow_bearer: flag,
  /** By replica count: `R1`, `R3` and so on. */
  tiered_limits: z.record(z.string(), jetStreamLimits).optional(),
});
export type AccountLimits = z.infer<typeof accountLimits>;

const accountExport = z.object({
  name: text,
  subject: z.string(),
  type: exportType,
  token_req: flag,
  revocations: revocations.optional(),
  response_type: z.enum(['Singleton', 'Stream', 'Chunked']).optional(),
  /** Nanoseconds. */
  response_threshold: count,
  service_latency: z.object({ sampling: z.union([integer, z.literal('headers')]), results: z.string() }).optional(),
  /** Counts from 1. */
  account_token_position: count,
  advertise: flag,
  allow_trace: flag,
  ...info,
});
export type Export = z.infer<typeof accountExport>;

const accountImport = z.object({
  name: text,
  subject: z.string(),
  account: z.string(),
  type: exportType,
  token: text,
  local_subject: text,
  /** The forerunner of `local_subject`. On a service it is the exporter's subject, and `subject` the local one. */
  to: text,
  share: flag,
  allow_trace: flag,
});
export type Import = z.infer<typeof accountImport>;

const weightedMapping = z.object({ subject: z.string(), weight: count, cluster: text });
/** One destination. An absent or zero `weight` means 100. */
export type WeightedMapping = z.infer<typeof weightedMapping>;

const mapping = z.record(z.string(), z.array(weightedMapping));
/** An account's `mappings`: source subject to destinations. */
export type Mapping = z.infer<typeof mapping>;

const operatorBody = z.object({
  type: z.literal('operator'),
  ...common,
  signing_keys: texts,
  account_server_url: text,
  operator_service_urls: texts,
  system_account: text,
  assert_server_version: text,
  strict_signing_key_usage: flag,
});
export type OperatorBody = z.infer<typeof operatorBody>;

const accountBody = z.object({
  type: z.literal('account'),
  ...common,
  imports: z.array(accountImport).optional(),
  exports: z.array(accountExport).optional(),
  limits: accountLimits.optional(),
  signing_keys: z.array(z.union([z.string(), userScope])).optional(),
  revocations: revocations.optional(),
  default_permissions: permissions.optional(),
  mappings: mapping.optional(),
  authorization: z.object({ auth_users: texts, allowed_accounts: texts, xkey: text }).optional(),
  trace: z.object({ dest: z.string(), sampling: count }).optional(),
  cluster_traffic: z.enum(['system', 'owner']).optional(),
  ...info,
});
export type AccountBody = z.infer<typeof accountBody>;

const userBody = userPermissionLimits.extend({ type: z.literal('user'), ...common, issuer_account: text });
export type UserBody = z.infer<typeof userBody>;

const activationBody = z.object({
  type: z.literal('activation'),
  ...common,
  subject: z.string(),
  kind: exportType,
  issuer_account: text,
});
export type ActivationBody = z.infer<typeof activationBody>;

const authorizationRequestBody = z.object({
  type: z.literal('authorization_request'),
  ...common,
  server_id: z.object({
    id: z.string(),
    name: text,
    host: text,
    version: text,
    cluster: text,
    tags: texts,
    xkey: text,
  }),
  user_nkey: z.string(),
  client_info: z.object({
    host: text,
    id: count,
    user: text,
    name: text,
    tags: texts,
    name_tag: text,
    kind: text,
    type: text,
    mqtt_id: text,
    nonce: text,
  }),
  connect_opts: z.object({
    jwt: text,
    nkey: text,
    sig: text,
    auth_token: text,
    user: text,
    pass: text,
    name: text,
    lang: text,
    version: text,
    protocol: count,
  }),
  /** Only `verified_chains` (PEM, leaf first) was checked by the server. */
  client_tls: z
    .object({ version: text, cipher: text, certs: texts, verified_chains: z.array(z.array(z.string())).optional() })
    .optional(),
  request_nonce: text,
});
export type AuthorizationRequestBody = z.infer<typeof authorizationRequestBody>;

const authorizationResponseBody = z.object({
  type: z.literal('authorization_response'),
  ...common,
  jwt: text,
  error: text,
  issuer_account: text,
});

/** The body of a request that deletes `accounts` from the resolver. */
const genericBody = z.object({ type: z.literal('generic'), ...common, accounts: texts });

const body = z.discriminatedUnion('type', [
  operatorBody,
  accountBody,
  userBody,
  activationBody,
  authorizationRequestBody,
  authorizationResponseBody,
  genericBody,
]);
export type Body = z.infer<typeof body>;
export type ClaimType = Body['type'];

const envelope = z.object({
  jti: z.string(),
  iss: z.string(),
  sub: z.string(),
  /** Unix seconds, like `exp` and `nbf`. */
  iat: integer,
  exp: count,
  nbf: count,
  name: text,
  aud: text,
});
export const claimsSchema = envelope.extend({ nats: body });

export interface Claims<T = Body> extends z.infer<typeof envelope> {
  nats: T;
}
export type UnsignedClaims<T = Body> = Omit<Claims<T>, 'iss' | 'jti'>;
export type ClaimsOf<T extends ClaimType> = Claims<Extract<Body, { type: T }>>;

export type OperatorClaims = Claims<OperatorBody>;
export type AccountClaims = Claims<AccountBody>;
export type UserClaims = Claims<UserBody>;
export type ActivationClaims = Claims<ActivationBody>;
export type AuthorizationRequestClaims = Claims<AuthorizationRequestBody>;
