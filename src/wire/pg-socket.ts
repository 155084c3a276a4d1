import type { Duplex } from "node:stream";

/** Lets `pg.Client` use a stream that is already open: it expects a socket that it can connect. */
export function asPgSocket(stream: Duplex): Duplex {
  return Object.assign(stream, {
    setNoDelay: () => stream,
    connect: () => process.nextTick(() => stream.resume().emit("connect")),
  });
}
