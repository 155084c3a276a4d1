import { expect, it } from "vitest";
import { loadConfig } from "../../src/config/load.js";
import { hostNames, listenerOf, publicAddress } from "../../src/server/addresses.js";

const config = await loadConfig(undefined);
const listener = (asked: string, bound: string) =>
  listenerOf({ host: asked, port: 0 }, { host: bound, port: 3080 });

it.each([
  ["Postern.example.com", "192.0.2.7", "postern.example.com"],
  ["localhost", "127.0.0.1", "localhost"],
  ["192.0.2.7", "192.0.2.7", "192.0.2.7"],
  ["0.0.0.0", "0.0.0.0", "localhost"],
  ["", "::", "localhost"],
])("listening on %j at %s puts %s in links and the host certificate", (asked, bound, host) => {
  expect(publicAddress(config, listener(asked, bound))).toBe(`${host}:3080`);
  expect(hostNames(config, listener(asked, bound))).toContain(host);
});

it("prefers public_addr in links, and still certifies the listener's name and address", () => {
  const named = { ...config, publicAddresses: [{ host: "postern.example.com", port: 443 }] };
  const inside = listener("inside.example.com", "192.0.2.7");
  expect(publicAddress(named, inside)).toBe("postern.example.com:443");
  expect(hostNames(named, inside)).toEqual(
    expect.arrayContaining(["postern.example.com", "inside.example.com", "192.0.2.7"]),
  );
});
