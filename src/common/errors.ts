/** Each code with the SQLSTATE that psql shows for it and the status that the API answers with. */
const CODES = {
  usage: { sqlstate: "22023", status: 400 },
  invalid_input: { sqlstate: "22023", status: 400 },
  unsupported: { sqlstate: "0A000", status: 400 },
  protocol_violation: { sqlstate: "08P01", status: 400 },
  not_authenticated: { sqlstate: "28000", status: 401 },
  login_expired: { sqlstate: "28000", status: 401 },
  access_denied: { sqlstate: "28000", status: 403 },
  mfa_required: { sqlstate: "28000", status: 403 },
  mfa_failed: { sqlstate: "28000", status: 403 },
  locked: { sqlstate: "28000", status: 403 },
  untrusted_server: { sqlstate: "08001", status: 502 },
  not_found: { sqlstate: "42704", status: 404 },
  already_exists: { sqlstate: "42710", status: 409 },
  conflict: { sqlstate: "55000", status: 409 },
  too_large: { sqlstate: "54000", status: 413 },
  too_many: { sqlstate: "53300", status: 429 },
  timed_out: { sqlstate: "57014", status: 504 },
  idle_timeout: { sqlstate: "57P05", status: 408 },
  session_ended: { sqlstate: "57P01", status: 410 },
  unreachable: { sqlstate: "08001", status: 502 },
  database_refused: { sqlstate: "08004", status: 502 },
  provisioning_failed: { sqlstate: "08004", status: 502 },
  audit_unavailable: { sqlstate: "58030", status: 503 },
  store_unavailable: { sqlstate: "57P03", status: 503 },
  shutting_down: { sqlstate: "57P03", status: 503 },
  io_failed: { sqlstate: "58030", status: 500 },
  data_corrupt: { sqlstate: "XX001", status: 500 },
  internal: { sqlstate: "XX000", status: 500 },
} as const;

export type ErrorCode = keyof typeof CODES;

export function isErrorCode(value: unknown): value is ErrorCode {
  return typeof value === "string" && Object.hasOwn(CODES, value);
}

/** The one error class. `message` gives the cause and `hint` the next step; neither holds a secret. */
export class PosternError extends Error {
  override readonly name = "PosternError";
  readonly code: ErrorCode;
  readonly hint: string;

  constructor(code: ErrorCode, message: string, hint: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
    this.hint = hint;
  }

  get sqlstate(): string {
    return CODES[this.code].sqlstate;
  }

  get httpStatus(): number {
    return CODES[this.code].status;
  }
}

/** Anything unforeseen becomes `internal`, so that its text stays out of what a caller is sent. */
export function toPosternError(error: unknown): PosternError {
  if (error instanceof PosternError) return error;
  return new PosternError(
    "internal",
    "postern met an internal error",
    "Try again. If it persists, the server's log has the cause.",
    { cause: error },
  );
}

export function messageOf(error: unknown): string {
  // A failed connection to a name with several addresses has no message of its own.
  if (error instanceof AggregateError && error.message === "") {
    return error.errors.map(messageOf).join("; ");
  }
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a system error (ENOENT), of a database error (its SQLSTATE) or of our own. */
export function codeOf(error: unknown): string | undefined {
  const code = error instanceof Error && "code" in error ? error.code : undefined;
  return typeof code === "string" ? code : undefined;
}

export function serverStopping(): PosternError {
  return new PosternError("shutting_down", "the server is stopping", "Try again once it is back.");
}
