import { Document, visit } from "yaml";

export const code = (text) => `\`${text}\``;
export const codes = (texts) => texts.map(code).join(", ");
export const fenced = (language, text) => `\`\`\`${language}\n${text.trimEnd()}\n\`\`\``;
export const number = (value) => value.toLocaleString("en-US");

/** Help text as Markdown: a capital first, flags and variables as code, and other marks escaped. */
export function prose(text) {
  return text
    .replace(/`[^`]*`|(--[a-z][a-z-]*|\b[A-Z]+_[A-Z_]+)|([*<_])/g, (span, name, mark) =>
      name ? code(name) : mark ? `\\${mark}` : span,
    )
    .replace(/^(?!postern|psql)[a-z]/, (letter) => letter.toUpperCase());
}

/** Joins the parts that are there, at any depth, as paragraphs. */
export function blocks(...parts) {
  return parts.flat(Infinity).filter(Boolean).join("\n\n");
}

/** Without the columns that are empty, and nothing at all without rows. */
export function table(headings, rows) {
  if (rows.length === 0) return "";
  const isFilled = (_, column) => rows.some((row) => row[column]);
  return [headings, headings.map(() => "-"), ...rows]
    .map((row) => row.filter(isFilled).map((cell) => (cell || "").replaceAll("|", "\\|")))
    .map((row) => `| ${row.join(" | ")} |`)
    .join("\n");
}

/** With each list of plain values on one line. */
export function yaml(value) {
  const document = new Document(value);
  visit(document, { Seq: (_, list) => void (list.flow = list.items.every((item) => !item.items)) });
  return fenced("yaml", document.toString({ flowCollectionPadding: false }));
}

export function link(text, heading) {
  const anchor = heading.toLowerCase().replace(/[^\w -]/g, "");
  return `[${text}](#${anchor.replaceAll(" ", "-")})`;
}
