import { once } from "node:events";
import { addAbortSignal, type Duplex } from "node:stream";
import { connect as connectTls } from "node:tls";
import { serialize } from "pg-protocol";
import { SECOND } from "../../common/duration.js";
import { readExactly } from "../../common/streams.js";
import { Backend, readBackendMessage } from "../../wire/backend.js";

const TIME_LIMIT = 2 * SECOND;

/** Opens a plain connection to the database. */
export type Opener = (signal: AbortSignal) => Promise<Duplex>;

/** Starts a login with no certificate, and hangs up on hearing what the server demands for it. */
export async function knock(
  open: Opener,
  { user, dbName, overTls }: { user: string; dbName: string; overTls: boolean },
): Promise<"nothing" | "password" | "refusal"> {
  const signal = AbortSignal.timeout(TIME_LIMIT);
  const tcp = await open(signal).catch(() => undefined);
  if (tcp === undefined) return "refusal";
  let socket: Duplex = addAbortSignal(signal, tcp).on("error", () => socket.destroy());
  try {
    if (overTls) {
      tcp.write(serialize.requestSsl());
      if ((await readExactly(tcp, 1)).toString() !== "S") return "refusal";
      // The certificate has had its own check, and no secret is sent here.
      socket = connectTls({ socket: tcp, rejectUnauthorized: false });
      await once(
        socket.on("error", () => tcp.destroy()),
        "secureConnect",
      );
    }
    socket.write(
      serialize.startup({ user, database: dbName, application_name: "postern db check" }),
    );
    const { type, body } = await readBackendMessage(socket);
    if (type !== Backend.Authentication) return "refusal";
    return body.readInt32BE() === 0 ? "nothing" : "password";
  } catch {
    return "refusal";
  } finally {
    socket.destroy();
  }
}
