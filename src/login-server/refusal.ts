// Why a login is refused. The reason is a metric label and the `error` of an HTTPS answer.

/** With the HTTP status of each. */
export const REFUSALS = {
  bad_request: 400,
  no_credential: 401,
  invalid_credential: 401,
  no_grant: 403,
  forbidden: 403,
  not_found: 404,
  method_not_allowed: 405,
  too_large: 413,
  rate_limited: 429,
  internal: 500,
  unavailable: 503,
  busy: 503,
} as const;

export type RefusalReason = keyof typeof REFUSALS;

/** The message goes to our log only. It must never quote a credential. */
export class Refusal extends Error {
  readonly reason: RefusalReason;

  constructor(reason: RefusalReason, message: string) {
    super(message);
    this.reason = reason;
  }
}
