import type { Command } from "commander";
import { postgresUrl } from "../../client/direct-connection.js";
import { PosternError } from "../../common/errors.js";
import { onlyConnectionFlags } from "../connection-flags.js";
import { openDialer, warnOfOpenPort } from "../db/dialer.js";
import { selectsDatabase } from "../db/selection.js";
import { addTargetFlags, chooseTarget } from "../db/target.js";
import { examples, integerBetween } from "../flags.js";
import { note, print, shellWord, warn } from "../output.js";

interface Flags {
  tunnel?: boolean;
  port?: number;
  allowOtherUsers?: boolean;
}

export function registerProxyDb(proxy: Command): void {
  addTargetFlags(selectsDatabase(onlyConnectionFlags(proxy.command("db"), "identity", "proxy")))
    .description("serve a database on a loopback port, with no TLS or password to set up")
    .option("--tunnel", "log each connection in as you (required)")
    .option("-p, --port <port>", "by default a free one", integerBetween(0, 65535))
    .option("--allow-other-users", "let every user of this computer connect as you")
    .addHelpText(
      "after",
      examples(
        "postern proxy db orders --tunnel --port 15432 --db-user reader",
        "postern proxy db orders --tunnel --identity ci.pem --proxy postern.example.com:3080",
      ),
    )
    .action(serve);
}

async function serve(name: string | undefined, flags: Flags, command: Command): Promise<void> {
  if (!flags.tunnel) {
    throw new PosternError(
      "usage",
      "`proxy db` needs --tunnel",
      "Add it. A client with its own certificate needs no local port: see `postern db config`.",
    );
  }
  const { route, dbUser, dbName } = await chooseTarget(command, name);
  const { listenOnLoopback } = await import("../../client/tunnel/listen.js");
  const { CAN_CHECK_OWNER, requireOwnProcess } = await import("../../client/tunnel/peer-owner.js");
  const isPrivate = CAN_CHECK_OWNER && !flags.allowOtherUsers;

  const tunnel = await listenOnLoopback(flags.port ?? 0, {
    dialer: await openDialer(command, route),
    admit: isPrivate ? requireOwnProcess : undefined,
    onRefusal: ({ message, hint }) => warn(`a connection was refused: ${message}. ${hint}`),
  });
  const stopped = new Promise((stop) => process.once("SIGINT", stop).once("SIGTERM", stop));
  process.stdout.on("error", () => {
    // A script that has read the address may close the pipe. The tunnel goes on.
  });

  if (!isPrivate) warnOfOpenPort();
  const url = postgresUrl({ ...tunnel, user: dbUser ?? "USER", database: dbName ?? "NAME" });
  print(`The tunnel to ${route.service} listens on ${tunnel.host}:${tunnel.port}. Connect with:\n`);
  print(`  psql ${shellWord(url)}\n`);
  note("Press Ctrl-C to close it.");
  await stopped;
  await tunnel.close();
}
