/** Keeps what is made for an identity, such as an SDK's token cache, until a reload replaces it. */
export function perIdentity<Identity extends object, Made>(
  make: (identity: Identity) => Made,
): (identity: Identity) => Made {
  const made = new WeakMap<Identity, Made>();
  return (identity) => {
    const result = made.get(identity) ?? make(identity);
    made.set(identity, result);
    return result;
  };
}
