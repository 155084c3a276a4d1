/** Goes with the session cookie on every request that is not a GET. */
export const CSRF_HEADER = "x-csrf-token";

/** The body of every answer with a status of 400 or more. */
export interface ErrorBody {
  error: { code: string; message: string; hint: string };
}
