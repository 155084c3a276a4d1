/** The ALPN name of API connections that show a client certificate. */
export const API_ALPN = "postern-api";

/** The ALPN name of PostgreSQL over direct TLS. */
export const POSTGRES_ALPN = "postgresql";

/** The ALPN name of an agent's tunnel. */
export const AGENT_ALPN = "postern-agent";
