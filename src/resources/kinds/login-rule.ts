import type { Static } from "@sinclair/typebox";
import { compileTraits, compileTraitValues } from "../expression/login-rules.js";
import {
  checked,
  dictionary,
  filledText,
  integer,
  list,
  object,
  optional,
  text,
} from "../schema/fields.js";
import { resourceSchema } from "./envelope.js";

const spec = object({
  priority: integer({ default: 0, minimum: -(2 ** 31) }),
  traits_map: optional(
    dictionary(list(checked(text(), (value) => void compileTraitValues(value)))),
  ),
  traits_expression: optional(checked(filledText(), (value) => void compileTraits(value))),
});

export const loginRuleSchema = resourceSchema(
  "login_rule",
  ["v1"],
  checked(spec, ({ traits_map = {}, traits_expression }, report) => {
    const hasMap = Object.keys(traits_map).length > 0;
    if (hasMap !== (traits_expression !== undefined)) return;
    report([], "needs exactly one of traits_map and traits_expression", "Give one of the two.");
  }),
);

export type LoginRule = Static<typeof loginRuleSchema>;
