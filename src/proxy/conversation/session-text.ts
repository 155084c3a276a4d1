import { isAscii } from "node:buffer";
import { STANDARD, type Dialect } from "../../sql/tokens.js";
import { binaryAsText, itemBudget } from "../../wire/binary-values.js";
import { decodeText, encodeText } from "../../wire/encodings.js";
import { isBinary, type Values } from "../../wire/frontend.js";

const NAME_BYTES = 63;

/** Reads a session's bytes as the server does, by the settings that the server has reported. */
export class SessionText {
  dialect: Dialect = STANDARD;
  private clientEncoding = "UTF8";
  private reportedEncoding = "UTF8";
  private committedEncoding = "UTF8";
  private serverEncoding = "UTF8";

  report(name: string, value: string): void {
    if (name === "client_encoding") this.reportedEncoding = value;
    if (name === "server_encoding") this.serverEncoding = value;
    if (name === "standard_conforming_strings") this.dialect = { standardStrings: value === "on" };
  }

  /** The server reports a SET only at the next ReadyForQuery, but reads by it at once. */
  assumeEncoding(name: string | undefined): void {
    if (name === undefined) return;
    this.clientEncoding = /^(?:utf.?8|unicode)$/i.test(name) ? "UTF8" : name.toUpperCase();
  }

  /** At a ReadyForQuery, the server has reported every change. */
  settle(outsideTransaction: boolean): void {
    this.clientEncoding = this.reportedEncoding;
    if (outsideTransaction) this.committedEncoding = this.reportedEncoding;
  }

  /** The open transaction has changed the encoding, so any statement could end by undoing that. */
  get mayRevert(): boolean {
    return this.clientEncoding !== this.committedEncoding;
  }

  decode(bytes: Buffer): string {
    return bytes.length === 0 ? "" : decodeText(bytes, this.encoding);
  }

  /** Two statement or portal names are the same if their first 63 bytes are, on the server. */
  nameKey(name: Buffer): string {
    if (name.length === 0) return "";
    const isConverted =
      this.encoding !== this.serverEncoding && this.serverEncoding !== "SQL_ASCII";
    const stored =
      isConverted && !isAscii(name) ? encodeText(this.decode(name), this.serverEncoding) : name;
    return stored.toString("latin1", 0, NAME_BYTES);
  }

  /** The key of a name written in SQL, which the server shortens by whole characters. */
  identifierKey(identifier: string): string {
    const encoding = this.serverEncoding === "SQL_ASCII" ? this.encoding : this.serverEncoding;
    let key = "";
    for (const character of identifier) {
      const longer = key + encodeText(character, encoding).toString("latin1");
      if (longer.length > NAME_BYTES) break;
      key = longer;
    }
    return key;
  }

  /** `base64` lists the positions, from 1, of binary values that have no readable form. */
  parameters(
    bound: Values,
    types: readonly number[],
  ): { parameters: (string | null)[]; base64: number[] } {
    const base64: number[] = [];
    const budget = itemBudget();
    const parameters = bound.values.map((value, index) => {
      if (value === null) return null;
      if (!isBinary(bound, index)) return this.decode(value);
      const text = binaryAsText(types[index] ?? 0, value, this.encoding, budget);
      if (text === undefined) base64.push(index + 1);
      return text ?? value.toString("base64");
    });
    return { parameters, base64 };
  }

  /** SQL_ASCII turns conversion off, so the bytes are in the server's encoding. */
  private get encoding(): string {
    return this.clientEncoding === "SQL_ASCII" ? this.serverEncoding : this.clientEncoding;
  }
}
