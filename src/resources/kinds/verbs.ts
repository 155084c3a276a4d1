/** `read` includes `readnosecrets`. `rotate` is for `cert_authority`. */
export const VERBS = [
  "list",
  "create",
  "read",
  "readnosecrets",
  "update",
  "delete",
  "rotate",
] as const;

export type Verb = (typeof VERBS)[number];
