import { BodyReader, HEADER_BYTES } from "./body.js";

/** The type bytes of the messages that a client sends after its login. */
export const Frontend = {
  Bind: 0x42,
  Close: 0x43,
  Describe: 0x44,
  Execute: 0x45,
  FunctionCall: 0x46,
  Flush: 0x48,
  Parse: 0x50,
  Query: 0x51,
  Sync: 0x53,
  Terminate: 0x58,
  CopyDone: 0x63,
  CopyData: 0x64,
  CopyFail: 0x66,
} as const;

export interface Values {
  readonly values: readonly (Buffer | null)[];
  /** None means text for all, and one stands for all. */
  readonly formats: readonly number[];
}

export function isBinary({ formats }: Values, index: number): boolean {
  return (formats.length === 1 ? formats[0] : formats[index]) === 1;
}

export function decodeQuery(message: Buffer): Buffer {
  return decode("Query", message, (reader) => reader.cstring());
}

export function decodeParse(message: Buffer): { name: Buffer; text: Buffer; types: number[] } {
  return decode("Parse", message, (reader) => ({
    name: reader.cstring(),
    text: reader.cstring(),
    types: reader.list(() => reader.uint32()),
  }));
}

export function decodeBind(message: Buffer): { portal: Buffer; statement: Buffer } & Values {
  return decode("Bind", message, (reader) => {
    const [portal, statement] = [reader.cstring(), reader.cstring()];
    const { formats, values } = readValues(reader);
    reader.list(() => reader.uint16());
    return { portal, statement, formats, values };
  });
}

export function decodeExecute(message: Buffer): { portal: Buffer; maxRows: number } {
  return decode("Execute", message, (reader) => ({
    portal: reader.cstring(),
    maxRows: reader.int32(),
  }));
}

const STATEMENT = 0x53;

/** Describe and Close have the same form. */
export function decodeTarget(message: Buffer): { isStatement: boolean; name: Buffer } {
  return decode(message[0] === Frontend.Close ? "Close" : "Describe", message, (reader) => ({
    isStatement: reader.byte() === STATEMENT,
    name: reader.cstring(),
  }));
}

export function decodeFunctionCall(message: Buffer): { oid: number } & Values {
  return decode("FunctionCall", message, (reader) => {
    const call = { oid: reader.uint32(), ...readValues(reader) };
    reader.uint16();
    return call;
  });
}

function readValues(reader: BodyReader): Values {
  return { formats: reader.list(() => reader.uint16()), values: reader.list(() => reader.value()) };
}

function decode<T>(name: string, message: Buffer, read: (reader: BodyReader) => T): T {
  const reader = new BodyReader(name, message, HEADER_BYTES);
  const fields = read(reader);
  reader.end();
  return fields;
}
