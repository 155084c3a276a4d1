import type { TLSSocket } from "node:tls";
import { serialize } from "pg-protocol";
import sasl from "pg/lib/crypto/sasl.js";
import md5 from "pg/lib/crypto/utils.js";
import { codeOf, messageOf, PosternError } from "../../common/errors.js";
import { SQLSTATE } from "../../provision/admin/failures.js";
import {
  Backend,
  decodeError,
  readBackendMessage,
  type BackendMessage,
} from "../../wire/backend.js";
import { BodyReader, malformed } from "../../wire/body.js";
import { encodeStartup, type StartupParameter } from "../../wire/startup.js";

const Method = {
  Done: 0,
  Cleartext: 3,
  Md5: 5,
  Sasl: 10,
  SaslContinue: 11,
  SaslFinal: 12,
} as const;
const MAX_GREETING_MESSAGES = 1000;

export interface Login {
  readonly service: string;
  readonly user: string;
  readonly database: string;
  readonly password: string | undefined;
  readonly parameters: readonly StartupParameter[];
}

/**
 * Logs in, and gives what the server said after authentication: up to its ReadyForQuery, or up to
 * an error that is the client's own business, such as a database that does not exist.
 */
export async function logIn(socket: TLSSocket, login: Login): Promise<BackendMessage[]> {
  socket.write(
    encodeStartup([
      [Buffer.from("user"), Buffer.from(login.user)],
      [Buffer.from("database"), Buffer.from(login.database)],
      ...login.parameters,
    ]),
  );

  const authenticate = authenticator(socket, login);
  const greeting: BackendMessage[] = [];
  while (greeting.length < MAX_GREETING_MESSAGES) {
    const message = await readBackendMessage(socket);
    if (message.type === Backend.Authentication) {
      await authenticate(new BodyReader("Authentication", message.body));
      continue;
    }
    if (message.type === Backend.Error) {
      const { sqlstate, message: text } = decodeError(message.body);
      // Passed on as it is, it would make psql ask for a password that nobody has.
      if (sqlstate.startsWith("28")) throw refused(login, text.toString());
    }
    greeting.push(message);
    if (message.type === Backend.Ready || message.type === Backend.Error) return greeting;
  }
  throw malformed("the database did not finish its login");
}

function authenticator(socket: TLSSocket, login: Login): (request: BodyReader) => Promise<void> {
  let exchange: ReturnType<typeof sasl.startSession> | undefined;

  const answer = async (request: BodyReader): Promise<Buffer | undefined> => {
    const method = request.int32();
    const data = request.bytes(request.remaining);
    if (method === Method.Done && exchange === undefined) return undefined;

    const { password } = login;
    if (password === undefined) throw noPassword(login);
    if (exchange !== undefined) {
      if (method === Method.SaslContinue) {
        await sasl.continueSession(exchange, password, data.toString(), socket);
        return serialize.sendSCRAMClientFinalMessage(exchange.response);
      }
      if (method !== Method.SaslFinal)
        throw new Error("it did not prove that it knows the password");
      sasl.finalizeSession(exchange, data.toString());
      exchange = undefined;
      return undefined;
    }
    switch (method) {
      case Method.Sasl:
        exchange = sasl.startSession(data.toString().split("\0"), socket);
        return serialize.sendSASLInitialResponseMessage(exchange.mechanism, exchange.response);
      case Method.Md5:
        return serialize.password(await md5.postgresMd5PasswordHash(login.user, password, data));
      case Method.Cleartext:
        return serialize.password(password);
      default:
        throw new Error(`it asks for authentication method ${method}, which postern lacks`);
    }
  };

  return async (request) => {
    const bytes = await answer(request).catch((error: unknown) => {
      throw error instanceof PosternError ? error : refused(login, messageOf(error));
    });
    if (bytes) socket.write(bytes);
  };
}

export function refused(
  login: Pick<Login, "service">,
  reason: string,
  cause?: unknown,
): PosternError {
  const check =
    codeOf(cause) === SQLSTATE.unknownDatabase
      ? "the database's name"
      : "that the account exists and that pg_hba.conf lets it in";
  return new PosternError(
    "database_refused",
    `database "${login.service}" refused postern's login: ${reason}`,
    `Check ${check}. An administrator can run: postern db check ${login.service}`,
    { cause },
  );
}

export function noPassword({ service, user }: Pick<Login, "service" | "user">): PosternError {
  return new PosternError(
    "database_refused",
    `database "${service}" asks for a password for "${user}", and postern has none`,
    "An administrator has to add it to the db resource's credentials, or let the account in by certificate in pg_hba.conf.",
  );
}
