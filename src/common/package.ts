import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

/** A path inside the installed package. This file and every built one are two folders deep in it. */
export function packagePath(relative: string): string {
  return fileURLToPath(new URL(`../../${relative}`, import.meta.url));
}

/** The built program whose source is `main.ts` in this folder of `src`. */
export function entryPoint(folder: string): string {
  return packagePath(`dist/${folder.replaceAll("/", "-")}/main.js`);
}

const manifest = JSON.parse(readFileSync(packagePath("package.json"), "utf8")) as {
  version: string;
};

export const VERSION: string = manifest.version;
