import { Type, type Static } from "@sinclair/typebox";
import { MfaChallenge } from "./mfa.js";

/** The body of every answer with a status of 400 or more. */
export const ErrorBody = Type.Object({
  error: Type.Object({
    code: Type.String(),
    message: Type.String(),
    hint: Type.String(),
    /** With the code `mfa_required`. */
    mfa: Type.Optional(MfaChallenge),
  }),
});
export type ErrorBody = Static<typeof ErrorBody>;
