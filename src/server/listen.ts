import { once } from "node:events";
import type { AddressInfo, Server } from "node:net";
import { formatAddress, type Address } from "../common/address.js";
import { codeOf, messageOf, PosternError } from "../common/errors.js";

/** Gives the address that was bound. An empty host means every interface. Workers share only the one port. */
export async function listenOn(
  server: Server,
  address: Address,
  flag: string,
  { isShared = false } = {},
): Promise<Address> {
  try {
    server.listen({
      host: address.host || undefined,
      port: address.port,
      backlog: 4096,
      exclusive: !isShared,
    });
    await once(server, "listening");
  } catch (error) {
    const isBusy = codeOf(error) === "EADDRINUSE";
    throw new PosternError(
      isBusy ? "conflict" : "io_failed",
      `cannot listen on ${formatAddress(address)}: ${isBusy ? "the port is in use" : messageOf(error)}`,
      `Choose another address with ${flag} HOST:PORT.`,
      { cause: error },
    );
  }
  const bound = server.address() as AddressInfo;
  return { host: bound.address, port: bound.port };
}
