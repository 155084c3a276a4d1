/** The ALPN name of API connections that show a client certificate. */
export const API_ALPN = "postern-api";

/** The ALPN name of PostgreSQL over direct TLS. */
export const POSTGRES_ALPN = "postgresql";
