import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { parseAddress } from "../../common/address.js";
import { MINUTE } from "../../common/duration.js";

/** A TCP connection to a database's `uri`. The signal counts only until it is open. */
export async function connectToDatabase(uri: string, signal: AbortSignal): Promise<Socket> {
  const socket = connect({
    ...parseAddress(uri, 5432),
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: MINUTE,
  });
  socket.on("error", () => {
    // An error always comes with a close, and those who use the socket act on that.
  });
  try {
    await once(socket, "connect", { signal });
    return socket;
  } catch (error) {
    socket.destroy();
    throw error;
  }
}
