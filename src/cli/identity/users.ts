import { X509Certificate } from "node:crypto";
import { InvalidArgumentError, Option, type Command } from "commander";
import type { ApiClient } from "../../client/api-client.js";
import { deleteEach } from "../../client/mfa.js";
import { PosternError } from "../../common/errors.js";
import type { Enrolment, NewUser, UserList, UserReset, UserUpdate } from "../../contract/users.js";
import { connectApi, connectAsPerson } from "../connect.js";
import { onlyConnectionFlags } from "../connection-flags.js";
import { commaList, examples, formatOption, type Format } from "../flags.js";
import { lifetime } from "../lifetime-flag.js";
import { formatTime, note, print, printAs, printTable } from "../output.js";
import { readNewPassword, readPassword } from "../prompt.js";

type Trait = [name: string, values: string[]];
type Lists = Partial<Record<string, string[]>>;

interface EnrolFlags {
  passwordStdin?: boolean;
  ttl?: string;
  format: Format;
}

const pathOf = (name: string): string => `/v1/users/${encodeURIComponent(name)}`;

export function addUsers(program: Command): void {
  const users = program.command("users").description("manage local users");

  const add = users
    .command("add <name>")
    .description("add a user, and print an invitation link or set the password")
    .requiredOption("--roles <roles>", "the user's roles, such as access,editor", commaList)
    .option("--db-users <names>", "the db_users trait", commaList)
    .option("--db-names <names>", "the db_names trait", commaList)
    .option("--db-roles <names>", "the db_roles trait", commaList)
    .option("--trait <name=a,b>", "any other trait; may be repeated", trait)
    .addHelpText(
      "after",
      examples("postern users add alice --roles access --db-users reader --db-names orders"),
    )
    .action(addUser);
  withEnrolFlags(add, "1h");

  users
    .command("update <name>")
    .description("replace a user's roles or traits")
    .option("--set-roles <roles>", "the user's roles", commaList)
    .option("--set-db-users <names>", 'the db_users trait; "" removes it', commaList)
    .option("--set-db-names <names>", "the db_names trait", commaList)
    .option("--set-db-roles <names>", "the db_roles trait", commaList)
    .option("--set-trait <name=a,b>", "any other trait; may be repeated", trait)
    .addHelpText("after", examples("postern users update alice --set-roles access,auditor"))
    .action(updateUser);

  users
    .command("ls")
    .description("list users")
    .addOption(formatOption())
    .addHelpText("after", examples("postern users ls"))
    .action(listUsers);

  users
    .command("rm")
    .description("remove users, and end their sessions")
    .argument("<names...>", "separated by spaces or commas")
    .addHelpText("after", examples("postern users rm alice,bob"))
    .action(removeUsers);

  const reset = users
    .command("reset <name>")
    .description(
      "take a user's password and MFA devices away, end their logins, and invite them again",
    )
    .addHelpText("after", examples("postern users reset alice"))
    .action(resetUser);
  withEnrolFlags(reset, "8h");

  const passwd = users
    .command("passwd")
    .description("change your own password")
    .addHelpText("after", examples("postern users passwd"))
    .action(changePassword);
  onlyConnectionFlags(passwd, "proxy");
}

function withEnrolFlags(command: Command, usualTtl: string): void {
  command
    .option("--password-stdin", "read the password from standard input, and print no link")
    .addOption(
      new Option("--ttl <duration>", `how long the link works, up to 7d (default: ${usualTtl})`)
        .argParser(lifetime)
        .conflicts("passwordStdin"),
    )
    .addOption(formatOption());
}

function trait(text: string, earlier: Trait[] = []): Trait[] {
  const [, name, values = ""] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (name === undefined) throw new InvalidArgumentError("Write it like team=sales,support.");
  return [...earlier, [name.trim(), commaList(values, [])]];
}

function traitsOf(named: Lists, others: Trait[] = []): Record<string, string[]> | undefined {
  const traits = [...Object.entries(named), ...others].filter(
    (each): each is Trait => each[1] !== undefined,
  );
  return traits.length > 0 ? Object.fromEntries(traits) : undefined;
}

async function secretOf({ passwordStdin, ttl }: EnrolFlags): Promise<UserReset> {
  return passwordStdin ? { password: await readNewPassword(true) } : { invitation_ttl: ttl };
}

async function addUser(
  name: string,
  flags: EnrolFlags & { roles: string[]; trait?: Trait[] } & Pick<
      Lists,
      "dbUsers" | "dbNames" | "dbRoles"
    >,
  command: Command,
): Promise<void> {
  const api = await connectApi(command);
  const { dbUsers: db_users, dbNames: db_names, dbRoles: db_roles, roles } = flags;
  const traits = traitsOf({ db_users, db_names, db_roles }, flags.trait);
  const body: NewUser = { name, roles, traits, ...(await secretOf(flags)) };
  const enrolment = await api.request<Enrolment>("POST", "/v1/users", { body });
  await printEnrolment(api, name, enrolment, flags.format, `User ${name} has been added`);
}

async function resetUser(name: string, flags: EnrolFlags, command: Command): Promise<void> {
  const api = await connectApi(command);
  const body = await secretOf(flags);
  const enrolment = await api.request<Enrolment>("POST", `${pathOf(name)}/reset`, { body });
  await printEnrolment(api, name, enrolment, flags.format, `User ${name} has been reset`);
}

function printEnrolment(
  api: ApiClient,
  user: string,
  { invitation }: Enrolment,
  format: Format,
  done: string,
): Promise<void> {
  const fingerprint = new X509Certificate(api.endpoint.cas[0] ?? "").fingerprint256;
  return printAs(format, { user, invitation, host_ca_fingerprint: fingerprint }, () => {
    if (invitation === undefined) {
      print(`${done}, with the password given.`);
    } else {
      note(
        `${done}. Send them this link, which works once, until ${formatTime(invitation.expires)}:`,
      );
      print(invitation.url);
      note("They open it in a browser, or paste it into: postern login --invitation");
    }
    note(`A first login shows the proxy's CA. Its SHA-256 fingerprint is:\n${fingerprint}`);
  });
}

async function updateUser(
  name: string,
  flags: { setTrait?: Trait[] } & Pick<
    Lists,
    "setRoles" | "setDbUsers" | "setDbNames" | "setDbRoles"
  >,
  command: Command,
): Promise<void> {
  const { setDbUsers: db_users, setDbNames: db_names, setDbRoles: db_roles } = flags;
  const body: UserUpdate = {
    roles: flags.setRoles,
    traits: traitsOf({ db_users, db_names, db_roles }, flags.setTrait),
  };
  if (body.roles === undefined && body.traits === undefined) {
    throw new PosternError(
      "usage",
      "there is nothing to change",
      "Give --set-roles or another --set flag.",
    );
  }
  await (await connectApi(command)).request("PATCH", pathOf(name), { body });
  print(`User ${name} has been updated.`);
}

async function listUsers({ format }: { format: Format }, command: Command): Promise<void> {
  const { users } = await (await connectApi(command)).request<UserList>("GET", "/v1/users");
  const rows = users.map(({ name, roles, password, mfa_devices }) => [
    name,
    roles.join(","),
    password,
    mfa_devices,
  ]);
  await printAs(format, users, () =>
    printTable(["User", "Roles", "Password", "MFA devices"], rows),
  );
}

async function removeUsers(names: string[], _: unknown, command: Command): Promise<void> {
  const api = await connectApi(command);
  const each = [...new Set(commaList(names.join(","), []))];
  await deleteEach(api, each, pathOf, (name) => print(`User ${name} has been removed.`));
}

async function changePassword(_: unknown, command: Command): Promise<void> {
  const api = await connectAsPerson(command);
  if (!process.stdin.isTTY) {
    const hint = "A script can use `postern users reset NAME --password-stdin`.";
    throw new PosternError("usage", "this command asks at a terminal, and there is none", hint);
  }
  const old_password = await readPassword(false, "Current password:");
  await api.request("PUT", "/v1/password", {
    body: { old_password, new_password: await readNewPassword(false) },
  });
  print("Your password has been changed.");
}
