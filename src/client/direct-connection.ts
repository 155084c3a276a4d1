import { formatAddress } from "../common/address.js";

/** How a driver connects straight to the proxy. These are the keys of `db config --format json`. */
export interface DirectConnection {
  readonly name: string;
  readonly host: string;
  readonly port: number;
  readonly user?: string;
  readonly database?: string;
  readonly ca: string;
  readonly cert: string;
  readonly key: string;
  /** The same key as PKCS#8 in DER, which every version of the JDBC driver reads. */
  readonly jdbc_key: string;
}

/** By libpq's keywords. One with no value is for the user to give. */
export type LibpqParameters = Readonly<Record<string, string | undefined>>;

export function libpqParameters(connection: DirectConnection): LibpqParameters {
  return {
    host: connection.host,
    port: String(connection.port),
    user: connection.user,
    dbname: connection.database,
    sslmode: "verify-full",
    sslrootcert: connection.ca,
    sslcert: connection.cert,
    sslkey: connection.key,
    gssencmode: "disable",
  };
}

export function libpqEnvironment(connection: DirectConnection): Record<string, string> {
  return Object.fromEntries(
    given(libpqParameters(connection)).map(([keyword, value]) => [
      keyword === "dbname" ? "PGDATABASE" : `PG${keyword.toUpperCase()}`,
      value,
    ]),
  );
}

export function libpqUrl(connection: DirectConnection): string {
  const { host, port, user, dbname, ...rest } = libpqParameters(connection);
  return `${postgresUrl(connection)}?${queryOf(rest)}`;
}

export function jdbcUrl({ user, ca, cert, jdbc_key, ...rest }: DirectConnection): string {
  const parameters = {
    user,
    sslmode: "verify-full",
    sslrootcert: ca,
    sslcert: cert,
    sslkey: jdbc_key,
  };
  return `jdbc:${postgresUrl(rest)}?${queryOf(parameters)}`;
}

export function postgresUrl(
  to: Pick<DirectConnection, "host" | "port" | "user" | "database">,
): string {
  const user = to.user === undefined ? "" : `${encode(to.user)}@`;
  return `postgresql://${user}${formatAddress(to)}/${encode(to.database ?? "")}`;
}

function queryOf(parameters: LibpqParameters): string {
  return given(parameters)
    .map(([keyword, value]) => `${keyword}=${encode(value).replaceAll("%2F", "/")}`)
    .join("&");
}

function given(parameters: LibpqParameters): [string, string][] {
  return Object.entries(parameters).flatMap(([keyword, value]) =>
    value === undefined ? [] : [[keyword, value] satisfies [string, string]],
  );
}

/** Not URLSearchParams: libpq does not read its `+` as a space. */
function encode(text: string): string {
  return encodeURIComponent(text).replaceAll("'", "%27");
}
