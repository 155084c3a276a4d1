import { postgresUrl } from "../../client/direct-connection.js";
import { shellWord } from "../../common/shell-word.js";
import type { Command } from "../lib/command.js";
import { usageError } from "../lib/failure.js";
import { integerBetween } from "../lib/flags.js";
import { note, print, warn } from "../lib/output.js";
import { openDialer, warnOfOpenPort } from "./dialer.js";
import { addTargetFlags, chooseTarget, selectsDatabase } from "./selection.js";

interface Flags {
  tunnel?: boolean;
  port?: number;
  allowOtherUsers?: boolean;
}

export function addProxyCommands(program: Command): void {
  const proxy = program
    .command("proxy")
    .description("open a local port for any client")
    .examples("postern proxy db orders --tunnel --port 15432");
  addTargetFlags(selectsDatabase(proxy.command("db").onlyConnectionFlags("identity", "proxy")))
    .description("serve a database on a loopback port, with no TLS or password to set up")
    .option("--tunnel", "log each connection in as you (required)")
    .option("-p, --port <port>", "by default a free one", integerBetween(0, 65535))
    .option("--allow-other-users", "let every user of this computer connect as you")
    .examples(
      "postern proxy db orders --tunnel --port 15432 --db-user reader",
      "postern proxy db orders --tunnel --identity ci.pem --proxy postern.example.com:3080",
    )
    .action(serve);
}

async function serve(name: string | undefined, flags: Flags, command: Command): Promise<void> {
  if (!flags.tunnel) {
    throw usageError(
      "`proxy db` needs --tunnel",
      "Add it. A client with its own certificate needs no local port: see `postern db config`.",
    );
  }
  const { route, dbUser, dbName } = await chooseTarget(command, name);
  const { listenOnLoopback } = await import("../../client/tunnel/listen.js");
  const { CAN_CHECK_OWNER, requireOwnProcess } = await import("../../client/peer-owner.js");
  const isPrivate = CAN_CHECK_OWNER && !flags.allowOtherUsers;

  const tunnel = await listenOnLoopback(flags.port ?? 0, {
    dialer: await openDialer(command, route),
    checkPeer: isPrivate ? requireOwnProcess : undefined,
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
