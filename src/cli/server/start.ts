import { parseAddress } from "../../common/address.js";
import { PosternError } from "../../common/errors.js";
import { addAgentFlags, refuseAgentFlags, startAgent, type StartFlags } from "../agents/start.js";
import type { Command } from "../lib/command.js";
import { dataDirOf } from "../lib/connect.js";
import { commaList, flagParser } from "../lib/flags.js";

const SERVER_ROLES = ["auth", "proxy", "db"];

const addressFlag = flagParser((text) => (parseAddress(text, 0), text));

export function addStart(program: Command): void {
  const start = program
    .command("start")
    .onlyConnectionFlags()
    .description("run the server, or an agent, in the foreground")
    .option("-c, --config <file>", "the config file; none is needed")
    .option(
      "--listen <host:port>",
      "where to listen (default: port 3080 of every interface)",
      addressFlag,
    )
    .option("--diag-addr <host:port>", "where to serve Prometheus metrics", addressFlag)
    .option("--data-dir <folder>", "the data folder, set up if it is empty (env: POSTERN_DATA_DIR)")
    .option("--roles <roles>", "db for an agent; a server is auth,proxy", commaList)
    .option("-d, --debug", "log in detail")
    .examples(
      "postern start --data-dir ./data --listen 127.0.0.1:3080",
      "postern start -c /etc/postern.yaml",
      "postern start --roles db --proxy postern.example.com:3080 --token-file token --ca-pin PIN -c agent.yaml",
    )
    .action(async (flags: StartFlags, command: Command) => {
      const { config, listen, diagAddr, roles = SERVER_ROLES, debug } = flags;
      if (roles.join() === "db") return startAgent(flags);
      refuseAgentFlags(command);
      if (
        !roles.includes("auth") ||
        !roles.includes("proxy") ||
        roles.some((role) => !SERVER_ROLES.includes(role))
      ) {
        const message =
          "postern runs as a whole server (auth and proxy together) or as an agent (db)";
        throw new PosternError("unsupported", message, "Leave out --roles, or give --roles db.");
      }
      process.stdout.on("error", () => {
        // A server outlives the reader of its output.
      });
      const { runInForeground } = await import("../../server/foreground.js");
      await runInForeground(
        { dataDir: dataDirOf(command), configFile: config, listen, diagAddr },
        debug ? "debug" : "info",
      );
    });
  addAgentFlags(start);
}
