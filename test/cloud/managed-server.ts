// Stands in for a provider's check of a token, in front of a real PostgreSQL that trusts it.
import { createHash, createHmac } from "node:crypto";
import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { TLSSocket } from "node:tls";
import { readExactly } from "../../src/common/streams.js";
import { ASSUMED_KEY, AWS_KEY } from "./providers.js";

export interface Login {
  user: string;
  token: string;
}

const ASK_PASSWORD = Buffer.from("520000000800000003", "hex");
const REFUSAL = Buffer.from("E\0\0\0\x27SFATAL\0C28P01\0Mthe token is wrong\0\0");

export async function startManagedServer(
  postgresPort: number,
  tls: { cert: string; key: string },
  accepts: (login: Login, port: number) => boolean | Promise<boolean>,
) {
  const logins: Login[] = [];
  const sockets = new Set<Socket>();
  const track = <S extends Socket>(socket: S): S => {
    sockets.add(socket.on("error", () => socket.destroy()));
    return socket;
  };
  const message = async (socket: Socket) => {
    const length = await readExactly(socket, 4);
    return Buffer.concat([length, await readExactly(socket, length.readInt32BE() - 4)]);
  };

  async function serve(tcp: Socket) {
    if ((await message(tcp)).length !== 8) throw new Error("TLS is required");
    tcp.write("S");
    const socket = track(new TLSSocket(tcp, { isServer: true, ...tls }));
    const startup = await message(socket);
    const words = startup.subarray(8).toString().split("\0");
    socket.write(ASK_PASSWORD);
    await readExactly(socket, 1);
    const token = (await message(socket)).subarray(4, -1).toString();
    const login = { user: words[words.indexOf("user") + 1], token };
    logins.push(login);
    if (!(await accepts(login, port))) return void socket.end(REFUSAL);
    const postgres = track(connect(postgresPort, "127.0.0.1"));
    postgres.write(startup);
    socket.on("close", () => postgres.destroy());
    socket.pipe(postgres).pipe(socket);
  }

  const server = createServer((tcp) => serve(track(tcp)).catch(() => tcp.destroy()));
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address();
  return {
    port,
    logins,
    stop() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}

/** Checks the signature as AWS documents version 4, without its SDK. Gives the key and the region. */
export function signerOf({ user, token }: Login, port: number): string | undefined {
  if (!URL.canParse(`https://${token}`)) return undefined;
  const { host, searchParams: query, port: signedPort } = new URL(`https://${token}`);
  const [id, ...scope] = query.get("X-Amz-Credential")?.split("/") ?? [];
  const key = [AWS_KEY, ASSUMED_KEY].find((each) => each.id === id);
  const isForThis =
    Number(signedPort) === port && query.get("DBUser") === user && scope[2] === "rds-db";
  if (key === undefined || !isForThis || query.get("Action") !== "connect") return undefined;

  const signature = query.get("X-Amz-Signature");
  query.delete("X-Amz-Signature");
  query.sort();
  const sha256 = (text: string) => createHash("sha256").update(text).digest("hex");
  const request = ["GET", "/", query, `host:${host}`, "", "host", sha256("")].join("\n");
  const signed = ["AWS4-HMAC-SHA256", query.get("X-Amz-Date"), scope.join("/"), sha256(request)];
  const expected = [...scope, signed.join("\n")].reduce(
    (secret, part) => createHmac("sha256", secret).update(part).digest(),
    Buffer.from(`AWS4${key.secret}`),
  );
  return expected.toString("hex") === signature ? `${id} in ${scope[1]}` : undefined;
}
