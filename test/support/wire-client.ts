// A client that sends exactly the bytes that a test gives it, and keeps all that comes back.
import { once } from "node:events";
import { connect } from "node:net";
import { connect as connectTls } from "node:tls";
import { serialize } from "pg-protocol";
import { frame, int32 } from "../../src/wire/body.js";

export interface Message {
  type: string;
  body: Buffer;
}

export class WireClient {
  messages: Message[] = [];
  /** What the server said at login, once `logIn` has been through it. */
  greeting: Message[] = [];
  readonly closed: Promise<unknown>;
  #pending = Buffer.alloc(0);
  #taken = 0;
  #wake = () => {};

  constructor(readonly socket) {
    this.closed = new Promise((resolve) => socket.on("error", () => {}).once("close", resolve));
    socket.on("close", () => this.#wake());
    socket.on("data", (chunk) => this.#receive(chunk)).resume();
  }

  /** Plain TCP; with `ssl`, TLS after an SSLRequest. */
  static async open(port: number, ssl?: object): Promise<WireClient> {
    const socket = await openSocket(port);
    return new WireClient(ssl ? await upgrade(socket, ssl) : socket);
  }

  /** Takes what `Cluster.connectionFor` gives. */
  static async logIn({ port, ssl, user, database }, parameters = {}): Promise<WireClient> {
    const client = await WireClient.open(port, ssl);
    client.greeting = await client.ask(startup(Object.entries({ user, database, ...parameters })));
    if (client.greeting.at(-1).type !== "Z") throw new Error(summary(client.greeting).join());
    return client;
  }

  get key(): Buffer {
    return this.greeting.find(({ type }) => type === "K").body;
  }

  send(...messages: Buffer[]): void {
    this.socket.write(Buffer.concat(messages));
  }

  /** Sends, and gives the answers up to the next ReadyForQuery. */
  ask(...messages: Buffer[]): Promise<Message[]> {
    this.send(...messages);
    return this.until("Z");
  }

  /** The messages not taken yet, up to the first that fits, or to the end of the connection. */
  async until(wanted: string | ((message: Message) => boolean)): Promise<Message[]> {
    const fits = typeof wanted === "string" ? ({ type }) => type === wanted : wanted;
    const from = this.#taken;
    for (;;) {
      while (this.#taken < this.messages.length) {
        if (fits(this.messages[this.#taken++])) return this.messages.slice(from, this.#taken);
      }
      if (this.socket.destroyed) return this.messages.slice(from);
      await new Promise<void>((resolve) => (this.#wake = resolve));
    }
  }

  untilClosed(): Promise<Message[]> {
    return this.until(() => false);
  }

  async end(): Promise<void> {
    if (this.socket.writable) this.send(serialize.end());
    await this.closed;
  }

  #receive(chunk: Buffer): void {
    let bytes = Buffer.concat([this.#pending, chunk]);
    while (bytes.length >= 5 && bytes.length > bytes.readInt32BE(1)) {
      const end = bytes.readInt32BE(1) + 1;
      this.messages.push({ type: bytes.toString("latin1", 0, 1), body: bytes.subarray(5, end) });
      bytes = bytes.subarray(end);
    }
    this.#pending = bytes;
    this.#wake();
  }
}

export async function openSocket(port: number, options = {}) {
  const socket = connect({ host: "127.0.0.1", port, noDelay: true, ...options });
  await once(socket, "connect");
  return socket;
}

/** Sends a request for encryption and gives the one-letter answer. */
export async function requestEncryption(socket, packet = serialize.requestSsl()): Promise<string> {
  socket.write(packet);
  const [answer] = await once(socket, "data");
  return answer.toString("latin1");
}

export async function upgrade(socket, ssl: object) {
  const answer = await requestEncryption(socket);
  if (answer !== "S") throw new Error(`TLS was declined: ${answer}`);
  const secure = connectTls({ socket, host: "127.0.0.1", ...ssl });
  await once(secure, "secureConnect");
  return secure;
}

/** Pairs rather than an object, so that a name can repeat. */
export function startup(parameters, version = 3 << 16): Buffer {
  const fields = parameters.flat().flatMap((text) => [Buffer.from(text), Buffer.of(0)]);
  return packet(int32(version), ...fields, Buffer.of(0));
}

export function packet(...fields: Buffer[]): Buffer {
  const body = Buffer.concat(fields);
  return Buffer.concat([int32(body.length + 4), body]);
}

export function message(type: string, ...fields: (Buffer | string | number[])[]): Buffer {
  return frame(type.charCodeAt(0), ...fields.map((field) => Buffer.from(field)));
}

export function errorFields({ body }: Message): Record<string, string> {
  const fields = body.toString().split("\0").filter(Boolean);
  return Object.fromEntries(fields.map((field) => [field[0], field.slice(1)]));
}

/** The fields of the first ErrorResponse. */
export function errorIn(messages: Message[]): Record<string, string> | undefined {
  const error = messages.find(({ type }) => type === "E");
  return error && errorFields(error);
}

/** The first column of each row, as text. */
export function valuesIn(messages: Message[]): string[] {
  return messages
    .filter(({ type }) => type === "D")
    .map(({ body }) => body.toString("utf8", 6, 6 + body.readInt32BE(2)));
}

/** One string a message, exact to the byte, in a form that reads well in a diff. */
export function summary(messages: Message[]): string[] {
  return messages.map(({ type, body }) => `${type} ${JSON.stringify(body.toString("latin1"))}`);
}

export const { query, sync, flush, copyDone, copyFail } = serialize;
export const parse = (name: string, text: string) => message("P", `${name}\0${text}\0`, [0, 0]);
export const bind = (statement = "", values = [], portal = "") =>
  serialize.bind({ statement, values, portal });
export const execute = (portal = "", rows = 0) => serialize.execute({ portal, rows });
export const describeTarget = (type: "S" | "P", name = "") => serialize.describe({ type, name });
export const close = (type: "S" | "P", name = "") => serialize.close({ type, name });
export const copyData = (text: string) => serialize.copyData(Buffer.from(text));
/** Parse, Bind and Execute of the unnamed statement. */
export const run = (text: string, values = []) =>
  Buffer.concat([parse("", text), bind("", values), execute()]);
