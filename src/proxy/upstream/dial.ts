import { once } from "node:events";
import { isIP } from "node:net";
import type { Duplex } from "node:stream";
import {
  checkServerIdentity,
  connect as connectTls,
  type SecureContext,
  type TLSSocket,
} from "node:tls";
import { serialize } from "pg-protocol";
import { namesCloudSqlInstance } from "../../cloud/login/trust.js";
import { parseAddress } from "../../common/address.js";
import { codeOf, PosternError } from "../../common/errors.js";
import { readExactly } from "../../common/streams.js";
import type { Database } from "../../resources/kinds.js";

const TIME_LIMIT_MS = 10_000;
const ACCEPTS_TLS = 0x53;
const WHY_UNVERIFIED = new Map([
  ["ERR_TLS_CERT_ALTNAME_INVALID", "it is for another host name"],
  ["CERT_HAS_EXPIRED", "it has expired"],
  ["CERT_NOT_YET_VALID", "it is not valid yet"],
  ["INVALID_PURPOSE", "it is not a server's certificate"],
]);

/**
 * Opens a verified TLS connection to a database and runs `login` on it, all within the time limit.
 * The connection is closed if that fails.
 */
export async function dial<T>(
  database: Database,
  open: (signal: AbortSignal) => Promise<Duplex>,
  secureContext: SecureContext,
  login: (socket: TLSSocket, tcp: Duplex) => Promise<T>,
): Promise<T> {
  const { name } = database.metadata;
  const { uri, tls } = database.spec;
  const { host } = parseAddress(uri, 5432);
  const serverName = tls?.server_name || host;

  let tcp: Duplex | undefined;
  let socket: TLSSocket | undefined;
  const overdue = new AbortController();
  const timer = setTimeout(() => {
    overdue.abort();
    (socket ?? tcp)?.destroy(timedOut(name));
  }, TIME_LIMIT_MS);
  try {
    tcp = await open(overdue.signal);
    tcp.on("error", ignore).write(serialize.requestSsl());
    const [answer] = await readExactly(tcp, 1);
    // Bytes that come before the handshake are not encrypted, whoever claims to have sent them.
    if (answer !== ACCEPTS_TLS || tcp.readableLength > 0) throw noTls(name);

    socket = connectTls({
      socket: tcp,
      secureContext,
      servername: isIP(serverName) === 0 ? serverName : undefined,
      rejectUnauthorized: tls?.mode !== "insecure",
      checkServerIdentity: (_, certificate) =>
        tls?.mode === "verify-ca" || namesCloudSqlInstance(database, certificate)
          ? undefined
          : checkServerIdentity(serverName, certificate),
    });
    // It takes this over from an agent's stream, and would then outlast the database's end.
    socket.allowHalfOpen = false;
    await once(socket.on("error", ignore), "secureConnect");
    return await login(socket, tcp);
  } catch (error) {
    (socket ?? tcp)?.destroy();
    if (overdue.signal.aborted) throw timedOut(name);
    throw error instanceof PosternError && (error.code !== "unreachable" || tcp === undefined)
      ? error
      : explain(name, error, Boolean(socket?.authorizationError) && tls?.mode !== "insecure");
  } finally {
    clearTimeout(timer);
  }
}

/** An error always comes with a close, and those who use the socket act on that. */
function ignore(): void {}

function timedOut(name: string): PosternError {
  return new PosternError(
    "timed_out",
    `database "${name}" did not answer within ${TIME_LIMIT_MS / 1000} s`,
    `Try again, or ask an administrator to run: postern db check ${name}`,
  );
}

function noTls(name: string): PosternError {
  return new PosternError(
    "untrusted_server",
    `database "${name}" does not offer TLS`,
    "An administrator has to set ssl = on in its postgresql.conf. `postern auth sign --format db` makes the certificate.",
  );
}

/** The code names the cause without giving away the database's address. */
function explain(name: string, cause: unknown, isUnverified: boolean): PosternError {
  const code =
    cause instanceof PosternError ? "the connection was closed" : (codeOf(cause) ?? "failed");
  if (isUnverified) {
    return new PosternError(
      "untrusted_server",
      `the certificate of database "${name}" could not be verified: ${WHY_UNVERIFIED.get(code) ?? "no CA that is trusted for it signed it"} (${code})`,
      "An administrator has to give it one from `postern auth sign --format db`, or set tls.ca_cert and tls.server_name in the db resource.",
      { cause },
    );
  }
  if (/^ERR_SSL_.*_ALERT_/.test(code)) {
    return new PosternError(
      "database_refused",
      `database "${name}" did not accept postern's certificate (${code})`,
      "An administrator has to put the output of `postern auth export --type db-client` in its ssl_ca_file.",
      { cause },
    );
  }
  return new PosternError(
    "unreachable",
    `database "${name}" cannot be reached (${code})`,
    `Try again, or ask an administrator to run: postern db check ${name}`,
    { cause },
  );
}
