import { createPublicKey } from "node:crypto";
import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { connect, type Socket } from "node:net";
import { join } from "node:path";
import { Duplex, PassThrough } from "node:stream";
import { text } from "node:stream/consumers";
import { connect as connectTls, type ConnectionOptions } from "node:tls";
import fc from "fast-check";
import { serialize } from "pg-protocol";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { DAY } from "../../src/common/duration.js";
import { PosternError } from "../../src/common/errors.js";
import { createAuthority, Issuer } from "../../src/pki/x509.js";
import { peekAlpn } from "../../src/server/port/client-hello.js";
import { readProxyHeader } from "../../src/server/port/proxy-protocol.js";
import { startInProcess, type InProcess } from "../support/in-process.js";
import { key } from "../support/keys.js";
import { user } from "../support/resources.js";

const V2 = "0d0a0d0a000d0a515549540a";
const hex = (...parts: string[]) => Buffer.from(parts.join(""), "hex");
const streamOf = (bytes: Buffer | string) => new PassThrough().end(bytes);

function clientHello(ALPNProtocols?: string[]): Promise<Buffer> {
  return new Promise((resolve) =>
    connectTls({ ALPNProtocols, socket: new Duplex({ read() {}, write: resolve }) }),
  );
}

describe("reading a connection's first bytes", () => {
  test("ALPN names are found however the hello is cut into records, and the bytes stay", async () => {
    const hello = (await clientHello(["h2", "postgresql"])).subarray(5);
    for (const size of [3, 100, hello.length]) {
      const records = [];
      for (let at = 0; at < hello.length; at += size) {
        const part = hello.subarray(at, at + size);
        records.push(Buffer.of(0x16, 3, 1, part.length >> 8, part.length & 255), part);
      }
      const stream = new PassThrough();
      stream.write(Buffer.concat(records));
      expect(await peekAlpn(stream)).toEqual(["h2", "postgresql"]);
      expect(stream.read()).toEqual(Buffer.concat(records));
    }
  });

  test.each([
    ["PROXY TCP4 192.0.2.1 192.0.2.2 5000 443\r\n", "192.0.2.1"],
    ["PROXY TCP6 2001:DB8:0:0::1 ::1 5000 443\r\n", "2001:db8::1"],
    ["PROXY TCP6 ::ffff:192.0.2.1 ::1 5000 443\r\n", "192.0.2.1"],
    ["PROXY UNKNOWN\r\n", undefined],
    [hex(V2, "2111000c", "c0000201c0000202138801bb"), "192.0.2.1"],
    [hex(V2, "21110010", "c0000201c0000202138801bb", "04000100"), "192.0.2.1"],
    [
      hex(V2, "21210024", "20010db8".padEnd(31, "0"), "1", "".padEnd(32, "0"), "138801bb"),
      "2001:db8::1",
    ],
    [hex(V2, "20000000"), undefined],
  ])("PROXY header %#", async (header, host) => {
    const stream = streamOf(Buffer.concat([Buffer.from(header), Buffer.from("rest")]));
    expect((await readProxyHeader(stream))?.remote).toEqual(host && { host, port: 5000 });
    expect(await text(stream)).toBe("rest");
  });

  test.each([
    "PROXY TCP4 ::1 ::1 1 2\r\n",
    "PROXY TCP4 192.0.2.1 192.0.2.2 70000 443\r\n",
    `PROXY UNKNOWN ${"x".repeat(200)}\r\n`,
    hex(V2, "21110004", "c0000201"),
    hex(V2, "2112000c", "c0000201c0000202138801bb"),
    hex(V2, "2111ffff"),
  ])("bad PROXY header %#", (header) =>
    expect(readProxyHeader(streamOf(header))).rejects.toThrow(/malformed/),
  );

  test("damaged input gives our own error, never another", async () => {
    const samples = [
      [await clientHello(["h2"]), peekAlpn],
      [hex(V2, "2111000c", "c0000201c0000202138801bb"), readProxyHeader],
      [Buffer.from("PROXY TCP6 2001:db8::1 ::1 5000 443\r\n"), readProxyHeader],
    ] as const;
    const damage = fc.array(fc.tuple(fc.nat(2000), fc.nat(255)), { maxLength: 6 });
    const property = fc.asyncProperty(
      fc.constantFrom(...samples),
      damage,
      async ([sample, read], changes) => {
        const bytes = Buffer.from(sample);
        for (const [at, value] of changes) bytes[at % bytes.length] = value;
        await read(streamOf(bytes)).catch((error) => expect(error).toBeInstanceOf(PosternError));
      },
    );
    await fc.assert(property, { seed: 7, numRuns: 1000 });
  });
});

describe("the one port", () => {
  let cluster: InProcess;
  let cert: string;
  let stallers: Socket[];

  const dial = (first: string | Buffer = "") => {
    const socket = connect(cluster.server.address).on("error", () => undefined);
    socket.write(first);
    return socket;
  };
  async function handshake(options: ConnectionOptions, header = "") {
    const socket = dial();
    await new Promise((resolve) => socket.write(header, resolve));
    const tls = connectTls({ socket, rejectUnauthorized: false, key, cert, ...options });
    await once(tls, "secureConnect");
    const shown = tls.isSessionReused() ? "nothing" : tls.getPeerCertificate().subject.CN;
    tls.write("GET /v1/whoami HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n");
    return { shown, status: Number((await text(tls)).split(" ")[1]) };
  }

  beforeAll(async () => {
    cluster = await startInProcess({ postgres: false });
    await cluster.create(user("ann"));
    ({ cert } = await cluster.sign({ user: "ann" }));
    const secure = (first: string) => {
      const tls = connectTls({ ...cluster.server.address, rejectUnauthorized: false });
      tls.on("error", () => undefined).write(first);
      return tls;
    };
    const post =
      "POST /v1/login HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: 99\r\n\r\n{";
    const hello = await clientHello();
    stallers = [
      dial(),
      dial(hello.subarray(0, 50)),
      dial(hello),
      dial("GET /healthz HT"),
      secure(""),
      secure(post),
    ];
    for (const socket of stallers) socket.resume();
  });
  afterAll(() => cluster.stop());

  test("browsers see https_keypairs and are not asked for a certificate; the CLI sees the host's", async () => {
    const issuer = new Issuer(await createAuthority("public", "A public CA"));
    const https_keypairs = [];
    await writeFile(join(cluster.folder, "web.key"), key);
    for (const name of ["a.example.com", "b.example.com"]) {
      const leaf = {
        publicKey: createPublicKey(key),
        commonName: name,
        hosts: [name],
        expires: new Date(Date.now() + DAY),
      };
      await writeFile(join(cluster.folder, name), issuer.sign({ ...leaf, purpose: "server" }));
      https_keypairs.push({ key_file: "web.key", cert_file: name });
    }
    const browser = { ALPNProtocols: ["h2", "http/1.1"] };
    expect(await handshake(browser)).toEqual({ shown: "localhost", status: 401 });
    await cluster.reconfigure({
      proxy_service: { https_keypairs, public_addr: "https://Proxy.example.com/" },
    });
    expect(await handshake(browser)).toEqual({ shown: "a.example.com", status: 401 });
    expect(await handshake({ ...browser, servername: "b.example.com" })).toEqual({
      shown: "b.example.com",
      status: 401,
    });
    expect(await handshake({ servername: "b.example.com" })).toEqual({
      shown: "b.example.com",
      status: 200,
    });
    expect(
      await handshake({ ALPNProtocols: ["postern-api"], servername: "b.example.com" }),
    ).toEqual({ shown: "proxy.example.com", status: 200 });
    expect(cluster.parts.publicAddress).toBe("proxy.example.com:443");
  });

  test("a resumed TLS session is no better than the one that it resumes", async () => {
    for (const [given, status] of [
      [undefined, 401],
      [cert, 200],
    ] as const) {
      const options = { ALPNProtocols: ["postern-api"], key: given && key, cert: given };
      const first = connectTls({
        ...cluster.server.address,
        ...options,
        rejectUnauthorized: false,
      });
      const [session] = await once(first.resume(), "session");
      first.end();
      expect(await handshake({ ...options, session })).toEqual({ shown: "nothing", status });
    }
  });

  test("a PROXY header counts only when it is switched on, and from whom it may", async () => {
    const from = (ip: string) => `PROXY TCP4 ${ip} 192.0.2.200 5000 443\r\n`;
    const pinned = await cluster.sign({ user: "ann", source_ip: "192.0.2.1" });
    const options = { ALPNProtocols: ["postern-api"], cert: pinned.cert };
    await expect(handshake(options, from("192.0.2.1"))).rejects.toThrow();
    await cluster.reconfigure({ proxy_service: { proxy_protocol: "on" } });
    expect((await handshake(options, from("192.0.2.1"))).status).toBe(200);
    expect((await handshake(options, from("192.0.2.9"))).status).toBe(401);
    await expect(cluster.api.request("GET", "/v1/whoami")).resolves.toMatchObject({
      user: "local/admin",
    });

    const startup = hex("00000012", "00030000", Buffer.from("user\0ann\0\0").toString("hex"));
    expect(
      await text(dial(Buffer.concat([hex(V2, "2111000c", "c0000205c0000202138801bb"), startup]))),
    ).toMatch(/only TLS/);
    await expect
      .poll(() => cluster.events({ event: "db.session.start" }))
      .toMatchObject([{ "addr.remote": "192.0.2.5:5000" }]);

    await cluster.reconfigure({
      proxy_service: { proxy_protocol: "on", proxy_protocol_from: "10.0.0.0/8" },
    });
    await expect(handshake(options, from("192.0.2.1"))).rejects.toThrow();
  });

  test("a stranger that stalls at any stage is cut off", async () => {
    await expect.poll(() => stallers.map(({ closed }) => closed)).toEqual(stallers.map(() => true));
  });

  test("one address can leave only so many handshakes unfinished", async () => {
    await cluster.reconfigure({});
    const openings = [serialize.requestSsl(), await clientHello()];
    const stalled: Socket[] = [];
    // On a busy machine, the first would reach their time limit before the last had come.
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    for (let count = 0; count < 1024; count += 64) {
      const some = Array.from({ length: 64 }, (_, at) => dial(openings[at % 2]));
      await Promise.all(some.map((socket) => once(socket, "data")));
      stalled.push(...some);
    }
    await expect(handshake({})).rejects.toThrow();
    vi.useRealTimers();
    for (const socket of stalled) socket.destroy();
    await expect.poll(() => handshake({}).catch(String)).toMatchObject({ status: 200 });
  });
});
