/** Goes with the session cookie on every request that is not a GET. */
export const CSRF_HEADER = "x-csrf-token";

/** Marks a request that a page made by itself. It does not put off `web_idle_timeout`. */
export const BACKGROUND_HEADER = "x-background";

/** Carries the proof that answering an MFA challenge gave. */
export const MFA_HEADER = "x-mfa-proof";

/** On the answer to a change that may not have reached every session. Its text is percent-encoded. */
export const WARNING_HEADER = "x-warning";

/** How many requests or databases one MFA challenge can serve. */
export const MAX_MFA_BATCH = 1000;

export const MAX_RELEASE_BYTES = 32 * 1024 * 1024;

/** How many resource files one request can hold, and how large they can be together. */
export const MAX_FILES = 10_000;
export const MAX_UPLOAD_BYTES = 20 * 1024 * 1024;
