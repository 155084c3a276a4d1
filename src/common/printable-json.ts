import { printable } from "./printable.js";

/** The same JSON, with escapes for what JSON.stringify leaves raw and a terminal would act on. */
export function printableJson(json: string): string {
  return json.replace(/[^\n -~]/g, (mark) =>
    printable(mark) === mark ? mark : `\\u${mark.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
