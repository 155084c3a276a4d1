const CODES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 };

export type Style = keyof typeof CODES;

/** Plain where the output is no terminal, or NO_COLOR is set. */
export function styled(style: Style, text: string): string {
  const hasColors = process.stdout.isTTY && process.stdout.hasColors();
  return hasColors ? `\x1b[${CODES[style]}m${text}\x1b[0m` : text;
}
