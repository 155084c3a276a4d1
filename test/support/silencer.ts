import { once } from "node:events";
import { connect, createServer, type AddressInfo, type Socket } from "node:net";

/** A way to a port on this machine that can fall silent, as a failed network does. */
export async function startSilencer(target: number) {
  const sockets = new Set<Socket>();
  let isSilent = false;
  const carry = (from: Socket, to: Socket) => {
    sockets.add(from);
    from.on("data", (bytes) => isSilent || to.write(bytes)).on("error", () => undefined);
    from.on("close", () => sockets.delete(from) && to.destroy());
  };
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port: target, host: "127.0.0.1", noDelay: true });
    carry(near, far);
    carry(far, near);
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const reset = () => sockets.forEach((socket) => socket.destroy());
  return {
    port: (server.address() as AddressInfo).port,
    silence: () => void (isSilent = true),
    /** Connections have lost bytes meanwhile, so they are ended. */
    resume() {
      isSilent = false;
      reset();
    },
    stop() {
      server.close();
      reset();
    },
  };
}
