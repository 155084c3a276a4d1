/** PostgreSQL cuts a longer name short without an error. */
export const MAX_NAME_BYTES = 63;

/** The name that PostgreSQL would keep: whole characters, up to a number of bytes. */
export function truncateName(name: string, maxBytes = MAX_NAME_BYTES): string {
  const { read } = new TextEncoder().encodeInto(name, new Uint8Array(maxBytes));
  return name.slice(0, read);
}
