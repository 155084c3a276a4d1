import { Type, type Static, type TSchema } from "@sinclair/typebox";
import { PosternError } from "../../common/errors.js";
import { MfaAnswer } from "../../contract/mfa.js";
import { Fields } from "../../contract/schema.js";
import type { ShellClientFrame, ShellRequest } from "../../contract/shell.js";
import { validated } from "../validate.js";

// A zero byte would end the name early in the startup packet.
const Name = Type.String({ maxLength: 255, pattern: "^[^\\u0000]*$" });
const Size = Type.Integer({ minimum: 0, maximum: 10_000 });

const Request = Fields({
  db_resource_id: Name,
  db_name: Type.Optional(Name),
  db_user: Type.Optional(Name),
  db_roles: Type.Optional(Type.Union([Type.Array(Name, { maxItems: 256 }), Type.Null()])),
  cols: Type.Optional(Size),
  rows: Type.Optional(Size),
  flow_control: Type.Optional(Type.Boolean()),
});

const Frame = Type.Union([
  Type.Object({ type: Type.Literal("resize"), cols: Size, rows: Size }),
  Type.Object({ type: Type.Literal("ack"), bytes: Type.Integer({ minimum: 0 }) }),
  Type.Object({ type: Type.Literal("close") }),
  Type.Object({
    type: Type.Literal("mfa_response"),
    proof: Type.Optional(Name),
    ...MfaAnswer.properties,
  }),
]);

export function readRequest(data: Buffer, isBinary: boolean): ShellRequest {
  const expected = 'Start with a text frame: {"db_resource_id", "db_name", "db_user", "db_roles"}.';
  if (isBinary) throw new PosternError("invalid_input", "the first frame is binary", expected);
  return read(Request, data, expected);
}

export function readFrame(data: Buffer): ShellClientFrame {
  const expected =
    "A text frame is resize {cols, rows}, ack {bytes}, mfa_response {totp_code} or close. Send keys as binary.";
  return read(Frame, data, expected);
}

function read<Schema extends TSchema>(schema: Schema, data: Buffer, hint: string): Static<Schema> {
  try {
    return validated("body", schema, JSON.parse(data.toString()));
  } catch (error) {
    const why = error instanceof PosternError ? error.message : "it is not JSON";
    throw new PosternError("invalid_input", `a frame cannot be read: ${why}`, hint);
  }
}
