import { Type, type Static } from "@sinclair/typebox";

/** The body of every answer with a status of 400 or more. */
export const ErrorBody = Type.Object({
  error: Type.Object({ code: Type.String(), message: Type.String(), hint: Type.String() }),
});
export type ErrorBody = Static<typeof ErrorBody>;
