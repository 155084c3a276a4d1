import { Option } from "commander";
import type { ApiClient } from "../../client/api-client.js";
import type { NewLock } from "../../contract/locks.js";
import type { Command } from "../lib/command.js";
import { connectApi } from "../lib/connect.js";
import { usageError } from "../lib/failure.js";
import { lifetime } from "../lib/flags.js";
import { formatTime, note, print, printAs, printList, warn, type Format } from "../lib/output.js";

type Flags = Omit<NewLock, "target"> &
  Partial<Record<"user" | "role" | "accessRequest" | "mfaDevice" | "serverId", string>> & {
    format: Format;
  };

export function addLockCommands(program: Command): void {
  program
    .command("lock")
    .description("refuse new sessions and end live ones")
    .option("--user <name>", "lock this user")
    .option("--role <name>", "lock everyone who has this role")
    .option("--access-request <id>", "lock whoever holds this request")
    .option(
      "--mfa-device <id>",
      "lock logins and sessions made with this device; `mfa ls -v` shows IDs",
    )
    .option("--server-id <id>", "lock this agent out; `agents ls` shows its ID")
    .option("--message <text>", "what the locked person is told")
    .option("--ttl <duration>", "how long it holds (default: until it is removed)", lifetime)
    .addOption(new Option("--expires <time>", "when it ends, in RFC 3339").conflicts("ttl"))
    .formats()
    .examples('postern lock --user alice --message "Lost laptop" --ttl 24h')
    .action(lock);

  const locks = program.command("locks").description("list and remove locks");
  locks
    .command("ls")
    .description("list the locks in force")
    .formats()
    .examples("postern locks ls")
    .apiAction(list);
  locks
    .command("rm <name>")
    .description("lift a lock")
    .examples("postern locks rm 0b5f8a7e-6f0c-4c52-9a54-3d1f0e8c2b17")
    .apiAction(async (api, name: string) => {
      await api.call("DELETE /v1/locks/:name", { name });
      print(`Lock ${name} has been lifted.`);
    });
}

async function lock(flags: Flags, command: Command): Promise<void> {
  const { user, role, accessRequest, mfaDevice, serverId, message, ttl, expires } = flags;
  const target = {
    user,
    role,
    access_request: accessRequest,
    mfa_device: mfaDevice,
    server_id: serverId,
  };
  if (!Object.values(target).some(Boolean)) {
    throw usageError(
      "there is nothing to lock",
      "Give --user, --role, --access-request, --mfa-device or --server-id.",
    );
  }
  const api = await connectApi(command);
  const made = await api.call("POST /v1/locks", { target, message, ttl, expires });
  await printAs(flags.format, made, () => {
    print(`Created a lock with name "${made.name}".`);
    note(`Lift it with: postern locks rm ${made.name}`);
  });
  for (const part of made.unknown) warn(`${part} does not exist. Check the spelling.`);
}

async function list(api: ApiClient, { format }: { format: Format }): Promise<void> {
  const { locks } = await api.call("GET /v1/locks");
  const head = ["Name", "Target", "Expires", "Created by", "Message"];
  await printList(
    format,
    locks,
    head,
    ({ name, target, expires, created_by = "", message = "" }) => [
      name,
      Object.entries(target)
        .map((entry) => entry.join("/"))
        .join(","),
      expires === undefined ? "never" : formatTime(expires),
      created_by,
      message,
    ],
  );
}
