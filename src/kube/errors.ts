export interface StatusCause {
  reason?: string;
  message?: string;
  field?: string;
}

/** The body of a refusal, or of an ERROR event in a watch. */
export interface Status {
  code?: number;
  reason?: string;
  message?: string;
  details?: { causes?: StatusCause[] };
}

const MAX_MESSAGE_LENGTH = 2000;

/** The server quotes what it refuses, at times the whole request, and that may be a Secret. */
function withoutEchoedValues(message: string): string {
  return message
    .slice(0, MAX_MESSAGE_LENGTH)
    .replace(/Invalid value: "(?:[^"\\]|\\.?){80,}(?:"|$)/g, 'Invalid value: (omitted)')
    .replace(/[\w+/=]{58,}/g, '(omitted)');
}

/** A refusal by the API server. It holds nothing of the request's body, so it is safe to log. */
export class ApiError extends Error {
  override readonly name = 'ApiError';
  readonly code: number;
  readonly reason: string;
  readonly causes: StatusCause[];

  constructor(status: Status) {
    super(withoutEchoedValues(status.message ?? `the API server answered ${status.code}`));
    this.code = status.code ?? 500;
    this.reason = status.reason ?? '';
    this.causes = (status.details?.causes ?? []).map(({ reason, field, message }) => ({
      reason,
      field,
      message: message && withoutEchoedValues(message),
    }));
  }

  /** A proxy on the way may answer with something other than a Status; such a body is dropped. */
  static fromResponse(code: number, body: string): ApiError {
    try {
      const status = JSON.parse(body) as Status & { kind?: string };
      return new ApiError(status.kind === 'Status' ? { ...status, code } : { code });
    } catch {
      return new ApiError({ code });
    }
  }
}

export function hasCode(error: unknown, ...codes: number[]): boolean {
  return error instanceof ApiError && codes.includes(error.code);
}

function hasCause(error: unknown, reason: string): boolean {
  return error instanceof ApiError && error.causes.some((cause) => cause.reason === reason);
}

export function isNotFound(error: unknown): boolean {
  return hasCode(error, 404);
}

/** A failed precondition, or a create of something that exists. */
export function isConflict(error: unknown): boolean {
  return hasCode(error, 409);
}

export function isForbidden(error: unknown): boolean {
  return hasCode(error, 403);
}

export function isNamespaceTerminating(error: unknown): boolean {
  return hasCause(error, 'NamespaceTerminating');
}

export function isVersionTooLarge(error: unknown): boolean {
  return hasCause(error, 'ResourceVersionTooLarge');
}

/** Like JSON.parse, whose own error would quote the text. */
export function parseReply<T>(text: string): T {
  try {
    return JSON.parse(text) as T;
  } catch {
    throw new Error(`the API server sent ${text.length} characters that are not JSON`);
  }
}
