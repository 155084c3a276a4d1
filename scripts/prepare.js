// npm runs this before it packs or links the package, after `npm ci`, and in the clone of a git URL.
import { existsSync } from "node:fs";

const { env } = process;
const isGlobal = env.npm_config_global === "true" || env.npm_config_location === "global";
const isGitClone = env._PACOTE_NO_PREPARE_ !== undefined;

// npm hands --global on to the install inside its clone, which then replaces the package with a link
// to that clone. Had this succeeded, the clone would be deleted and the command left broken.
if (isGlobal && isGitClone) {
  console.error(
    "npm cannot build a git URL during a global install. Pack it first:\n" +
      '  npm install --global "./$(npm pack --silent GIT_URL)"',
  );
  process.exit(1);
}

// `npm ci --omit=dev` asks for the libraries alone, and must not be given the build tools after all.
const leftOutBuildTools =
  env.NODE_ENV === "production" &&
  ["ci", "install"].includes(env.npm_command) &&
  !isGlobal &&
  !existsSync(new URL("../node_modules/esbuild", import.meta.url));

if (!leftOutBuildTools && !env.POSTERN_BOOTSTRAPPING) await import("./bootstrap.js");
