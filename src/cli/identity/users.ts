import { X509Certificate } from "node:crypto";
import { InvalidArgumentError, Option } from "commander";
import type { ApiClient } from "../../client/api-client.js";
import type { Enrolment, UserReset } from "../../contract/users.js";
import type { Command } from "../lib/command.js";
import { connectApi, connectAsPerson } from "../lib/connect.js";
import { usageError } from "../lib/failure.js";
import { commaList, lifetime } from "../lib/flags.js";
import { formatTime, note, print, printAs, printList, type Format } from "../lib/output.js";
import { readNewPassword, readPassword } from "../lib/prompt.js";

type Trait = [name: string, values: string[]];
type Lists<Name extends string = string> = Partial<Record<Name, string[]>>;

interface EnrolFlags {
  passwordStdin?: boolean;
  ttl?: string;
  format: Format;
}

interface AddFlags extends EnrolFlags, Lists<"dbUsers" | "dbNames" | "dbRoles"> {
  roles: string[];
  trait?: Trait[];
}

interface UpdateFlags extends Lists<"setRoles" | "setDbUsers" | "setDbNames" | "setDbRoles"> {
  setTrait?: Trait[];
}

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
    .examples("postern users add alice --roles access --db-users reader --db-names orders")
    .apiAction(addUser);
  withEnrolFlags(add, "1h");

  users
    .command("update <name>")
    .description("replace a user's roles or traits")
    .option("--set-roles <roles>", "the user's roles", commaList)
    .option("--set-db-users <names>", 'the db_users trait; "" removes it', commaList)
    .option("--set-db-names <names>", "the db_names trait", commaList)
    .option("--set-db-roles <names>", "the db_roles trait", commaList)
    .option("--set-trait <name=a,b>", "any other trait; may be repeated", trait)
    .examples("postern users update alice --set-roles access,auditor")
    .action(updateUser);

  users
    .command("ls")
    .description("list users")
    .formats()
    .examples("postern users ls")
    .apiAction(listUsers);

  users
    .command("rm")
    .description("remove users, and end their sessions")
    .argument("<names...>", "separated by spaces or commas")
    .examples("postern users rm alice,bob")
    .apiAction(removeUsers);

  const reset = users
    .command("reset <name>")
    .description(
      "take a user's password and MFA devices away, end their logins, and invite them again",
    )
    .examples("postern users reset alice")
    .apiAction(resetUser);
  withEnrolFlags(reset, "8h");

  users
    .command("passwd")
    .onlyConnectionFlags("proxy")
    .description("change your own password")
    .examples("postern users passwd")
    .action(changePassword);
}

function withEnrolFlags(command: Command, usualTtl: string): void {
  command
    .option("--password-stdin", "read the password from standard input, and print no link")
    .addOption(
      new Option("--ttl <duration>", `how long the link works, up to 7d (default: ${usualTtl})`)
        .argParser(lifetime)
        .conflicts("passwordStdin"),
    )
    .formats();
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

async function addUser(api: ApiClient, name: string, flags: AddFlags): Promise<void> {
  const { dbUsers: db_users, dbNames: db_names, dbRoles: db_roles, roles } = flags;
  const traits = traitsOf({ db_users, db_names, db_roles }, flags.trait);
  const secret = await secretOf(flags);
  const enrolment = await api.call("POST /v1/users", { name, roles, traits, ...secret });
  await printEnrolment(api, name, enrolment, flags.format, `User ${name} has been added`);
}

async function resetUser(api: ApiClient, name: string, flags: EnrolFlags): Promise<void> {
  const secret = await secretOf(flags);
  const enrolment = await api.call("POST /v1/users/:name/reset", { name, ...secret });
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

async function updateUser(name: string, flags: UpdateFlags, command: Command): Promise<void> {
  const {
    setDbUsers: db_users,
    setDbNames: db_names,
    setDbRoles: db_roles,
    setRoles: roles,
  } = flags;
  const traits = traitsOf({ db_users, db_names, db_roles }, flags.setTrait);
  if (roles === undefined && traits === undefined) {
    throw usageError("there is nothing to change", "Give --set-roles or another --set flag.");
  }
  await (await connectApi(command)).call("PATCH /v1/users/:name", { name, roles, traits });
  print(`User ${name} has been updated.`);
}

async function listUsers(api: ApiClient, { format }: { format: Format }): Promise<void> {
  const { users } = await api.call("GET /v1/users");
  await printList(format, users, ["User", "Roles", "Password", "MFA devices"], (user) => [
    user.name,
    user.roles.join(","),
    user.password,
    user.mfa_devices,
  ]);
}

async function removeUsers(api: ApiClient, names: string[]): Promise<void> {
  const each = [...new Set(commaList(names.join(","), []))].map((name) => ({ name }));
  await api.callEach("DELETE /v1/users/:name", each, ({ name }) =>
    print(`User ${name} has been removed.`),
  );
}

async function changePassword(_: unknown, command: Command): Promise<void> {
  const api = await connectAsPerson(command);
  if (!process.stdin.isTTY) {
    const hint = "A script can use `postern users reset NAME --password-stdin`.";
    throw usageError("this command asks at a terminal, and there is none", hint);
  }
  const old_password = await readPassword(false, "Current password:");
  await api.call("PUT /v1/password", { old_password, new_password: await readNewPassword(false) });
  print("Your password has been changed.");
}
