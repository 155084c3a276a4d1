import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import globals from "globals";
import typescript from "typescript-eslint";

const NO_GRANT = {
  selector: "TSAsExpression > TSTypeReference > Identifier[name='Grant']",
  message: "A Grant comes from authorize() alone.",
};
const NO_BARE_CHANGE = {
  selector: "MemberExpression[property.name='stageChange']",
  message: "Resources change through changeResources(), which records the change.",
};
const NO_WORK_IN_ROUTES = {
  selector: "Identifier[name=/^(store|outbox|log|audit|transact)$/]",
  message: "A route only calls an action. Changes and events belong there.",
};
const restricted = (files, ...rules) => ({
  files: [files],
  rules: { "no-restricted-syntax": ["error", ...rules] },
});

export default defineConfig(
  { ignores: ["dist", "release"] },
  js.configs.recommended,
  typescript.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: {
      eqeqeq: "error",
      "max-lines": ["error", { max: 500, skipBlankLines: true }],
      "@typescript-eslint/no-unused-vars": ["error", { ignoreRestSiblings: true }],
    },
  },
  {
    files: ["src/**/*.{ts,tsx}"],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      "max-lines": ["error", { max: 350, skipBlankLines: true }],
      "no-console": "error",
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "@typescript-eslint/no-confusing-void-expression": [
        "error",
        { ignoreArrowShorthand: true, ignoreVoidReturningFunctions: true },
      ],
      "@typescript-eslint/no-unnecessary-condition": [
        "error",
        { allowConstantLoopConditions: true },
      ],
      "@typescript-eslint/no-unused-vars": ["error", { ignoreRestSiblings: true }],
      "@typescript-eslint/restrict-template-expressions": ["error", { allowNumber: true }],
    },
  },
  restricted("src/**/*.{ts,tsx}", NO_GRANT, NO_BARE_CHANGE),
  restricted("src/policy/authorize.ts", NO_BARE_CHANGE),
  restricted("src/audit/resource-changes.ts", NO_GRANT),
  restricted("src/api/**/*.ts", NO_GRANT, NO_BARE_CHANGE, NO_WORK_IN_ROUTES),
);
