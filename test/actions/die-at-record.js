// Preloaded into a server. Kills it with SIGKILL at the write of one audit event, which the file
// POSTERN_TEST_TRAP names as "before EVENT" or "after EVENT".
import fs from "node:fs";
import { syncBuiltinESMExports } from "node:module";

const trap = process.env.POSTERN_TEST_TRAP;
const { writeSync } = fs;

fs.writeSync = (descriptor, bytes, ...rest) => {
  const [when, event] = fs.existsSync(trap) ? fs.readFileSync(trap, "utf8").split(" ") : [];
  if (event && bytes.includes?.(`{"ei":0,"event":"${event}"`)) {
    fs.rmSync(trap);
    if (when === "after") writeSync(descriptor, bytes, ...rest);
    process.kill(process.pid, "SIGKILL");
  }
  return writeSync(descriptor, bytes, ...rest);
};
syncBuiltinESMExports();
