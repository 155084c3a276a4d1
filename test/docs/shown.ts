export const NAME = /<([A-Z][A-Z_]*)>/g;

/** Columns are as wide as what varies in them, so spaces and rules of any length are alike. */
const linesOf = (text: string) =>
  text
    .split(/[\r\n]/)
    .map((line) =>
      line
        .trim()
        .replace(/\s+/g, " ")
        .replace(/([-─])\1+/g, "$1$1"),
    )
    .filter((line) => line !== "");

/** The values of the `<NAME>`s if the output is what the page shows, and otherwise undefined. */
export function compare(shown: string, output: string): Record<string, string> | undefined {
  const names: string[] = [];
  const pattern = linesOf(shown).map((line) => {
    if (line === "...") return "(?:.*\\n)*?";
    const parts = line
      .split(/ ?\.\.\. ?/)
      .map((part) => part.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&"));
    return `${parts.join(".*").replace(NAME, (_, name) => (names.push(name), "(\\S+)"))}\\n`;
  });
  const text = linesOf(output).map((line) => `${line}\n`);
  const match = new RegExp(`^${pattern.join("")}$`).exec(text.join(""));
  return match ? Object.fromEntries(names.map((name, at) => [name, match[at + 1]])) : undefined;
}
