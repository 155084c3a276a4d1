import { Document, visit } from "yaml";

// What a terminal would act on, and what the reader takes for a slip of the keyboard.
const INVISIBLE = /[\x7F-\xA0\u200B\u2028\u2029\u3000\uFEFF\p{Bidi_Control}]/gu;
const NEEDS_QUOTES = /^[“”‘’„]|^<<$|^\s|[ \t]$|(?![\t\n])\p{Cc}/u;

/** YAML that reads back as the same resources, and is safe to show in a terminal. */
export function toYaml(resources: readonly object[]): string {
  return resources.map(documentText).join("---\n");
}

function documentText(resource: object): string {
  // Other tools read YAML 1.1, where an unquoted `off` is false.
  const document = new Document(resource, { aliasDuplicateObjects: false, compat: "yaml-1.1" });
  visit(document, {
    Scalar(_, node) {
      const { value } = node;
      if (typeof value === "string" && (NEEDS_QUOTES.test(value) || value.search(INVISIBLE) >= 0)) {
        node.type = "QUOTE_DOUBLE";
      }
    },
  });
  return document
    .toString({ lineWidth: 0, doubleQuotedAsJSON: true })
    .replace(INVISIBLE, (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, "0")}`);
}
