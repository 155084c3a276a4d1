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

declare const POSTERN_RELEASE: { readonly version: string; readonly key: string } | undefined;

/** Set in the one file that `npm run release` builds, which has no package around it. */
export const BUILT_AS_RELEASE =
  typeof POSTERN_RELEASE === "undefined" ? undefined : POSTERN_RELEASE;

export const VERSION: string = (
  BUILT_AS_RELEASE ??
  (JSON.parse(readFileSync(packagePath("package.json"), "utf8")) as { version: string })
).version;
