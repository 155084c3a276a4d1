import { Option, type Command } from "commander";
import { PosternError } from "../../common/errors.js";
import type { LockList, LockSummary, NewLock } from "../../contract/locks.js";
import { connectApi } from "../connect.js";
import { examples, formatOption, type Format } from "../flags.js";
import { lifetime } from "../lifetime-flag.js";
import { formatTime, note, print, printAs, printTable } from "../output.js";

type Flags = Omit<NewLock, "target"> &
  Partial<Record<"user" | "role" | "accessRequest" | "mfaDevice" | "serverId", string>> & {
    format: Format;
  };

export function addLock(program: Command): void {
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
    .addOption(formatOption())
    .addHelpText("after", examples('postern lock --user alice --message "Lost laptop" --ttl 24h'))
    .action(lock);
}

export function addLocks(program: Command): void {
  const locks = program.command("locks").description("list and remove locks");
  locks
    .command("ls")
    .description("list the locks in force")
    .addOption(formatOption())
    .addHelpText("after", examples("postern locks ls"))
    .action(list);
  locks
    .command("rm <name>")
    .description("lift a lock")
    .addHelpText("after", examples("postern locks rm 0b5f8a7e-6f0c-4c52-9a54-3d1f0e8c2b17"))
    .action(async (name: string, _: unknown, command: Command) => {
      await (await connectApi(command)).request("DELETE", `/v1/locks/${encodeURIComponent(name)}`);
      print(`Lock ${name} has been lifted.`);
    });
}

async function lock(flags: Flags, command: Command): Promise<void> {
  const {
    user,
    role,
    accessRequest: access_request,
    mfaDevice: mfa_device,
    serverId: server_id,
    message,
    ttl,
    expires,
  } = flags;
  const body: NewLock = {
    target: { user, role, access_request, mfa_device, server_id },
    message,
    ttl,
    expires,
  };
  if (!Object.values(body.target).some(Boolean)) {
    throw new PosternError(
      "usage",
      "there is nothing to lock",
      "Give --user, --role, --access-request, --mfa-device or --server-id.",
    );
  }
  const made = await (
    await connectApi(command)
  ).request<LockSummary>("POST", "/v1/locks", { body });
  await printAs(flags.format, made, () => {
    print(`Created a lock with name "${made.name}".`);
    note(`Lift it with: postern locks rm ${made.name}`);
  });
  for (const target of made.unknown) note(`warning: ${target} does not exist. Check the spelling.`);
}

async function list({ format }: { format: Format }, command: Command): Promise<void> {
  const { locks } = await (await connectApi(command)).request<LockList>("GET", "/v1/locks");
  const rows = locks.map(({ name, target, expires, created_by = "", message = "" }) => [
    name,
    Object.entries(target)
      .map((entry) => entry.join("/"))
      .join(","),
    expires === undefined ? "never" : formatTime(expires),
    created_by,
    message,
  ]);
  await printAs(format, locks, () =>
    printTable(["Name", "Target", "Expires", "Created by", "Message"], rows),
  );
}
