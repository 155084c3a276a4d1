import type { Static } from "@sinclair/typebox";
import { compileTraits, compileTraitValues } from "../expression/login-rules.js";
import {
  checked,
  described,
  dictionary,
  filledText,
  integer,
  list,
  object,
  optional,
  text,
} from "../schema/fields.js";
import { declareKind } from "./envelope.js";

const spec = object({
  priority: described(integer({ default: 0, minimum: -(2 ** 31) }), "Lowest first, ties by name"),
  traits_map: optional(
    dictionary(list(checked(text(), compileTraitValues))),
    "For each trait, the expressions that give its values. A trait that is not listed is lost",
  ),
  traits_expression: optional(
    checked(filledText(), compileTraits),
    "In place of `traits_map`: one expression for the whole map",
  ),
});

export const loginRuleKind = declareKind({
  kind: "login_rule",
  versions: ["v1"],
  summary: "Reshapes the traits of every single sign-on. One that fails refuses the login.",
  example: {
    metadata: { name: "no-phone" },
    spec: { traits_expression: 'external.remove("phone")' },
  },
  spec: checked(spec, ({ traits_map = {}, traits_expression }, report) => {
    const hasMap = Object.keys(traits_map).length > 0;
    if (hasMap !== (traits_expression !== undefined)) return;
    report([], "needs exactly one of traits_map and traits_expression", "Give one of the two.");
  }),
});

export type LoginRule = Static<typeof loginRuleKind.schema>;
