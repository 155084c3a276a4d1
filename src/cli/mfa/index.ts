import { Option } from "commander";
import { setMfaAsker, type MfaAsker } from "../../client/mfa.js";
import type { DeviceType } from "../../contract/mfa.js";
import type { Command } from "../lib/command.js";
import { connectApi, connectAsPerson } from "../lib/connect.js";
import { formatTime, note, print, printList, type Format } from "../lib/output.js";
import type { MfaFlags } from "./ask.js";

const TYPE_NAMES = { totp: "TOTP", webauthn: "WebAuthn" };

export function addMfaCommands(program: Command): void {
  program.hook("preAction", (_, command) => setMfaAsker(askerFor(command)));
  const mfa = program.command("mfa").description("manage second factors");

  mfa
    .command("add")
    .onlyConnectionFlags("identity", "proxy")
    .description("add an authenticator app, a security key or a passkey")
    .option("--name <name>", "what to call it (default: app or key)")
    .addOption(typeOption())
    .examples("postern mfa add --type totp --name phone", "postern mfa add --type webauthn")
    .action(add);

  mfa
    .command("ls")
    .description("list your devices, or another user's")
    .option("--user <name>", "whose, for an administrator")
    .option("-v, --verbose", "also show the IDs, which `lock --mfa-device` takes")
    .formats()
    .examples("postern mfa ls", "postern mfa ls --user alice -v")
    .action(list);

  mfa
    .command("rm <device>")
    .onlyConnectionFlags("identity", "proxy")
    .description("remove one of your devices, by name or ID")
    .examples("postern mfa rm phone")
    .action(async (device: string, _: unknown, command: Command) => {
      const api = await connectAsPerson(command);
      await api.call("DELETE /v1/mfa/devices/:name", { name: device });
      print(`MFA device ${device} has been removed.`);
    });

  mfa
    .command("reset <user>")
    .description("remove all of a user's devices and end their logins; the password stays")
    .examples("postern mfa reset alice")
    .apiAction(async (api, user: string) => {
      await api.call("DELETE /v1/users/:name/mfa", { name: user });
      print(`User ${user} now has no MFA device.`);
      note(
        "Whoever has their password can add the next. If that may be lost too, run `postern users reset`.",
      );
    });
}

function askerFor(command: Pick<Command, "optsWithGlobals">, overrides: MfaFlags = {}): MfaAsker {
  return async (challenge, api) => {
    const { askForSecondFactor } = await import("./ask.js");
    const flags = { ...command.optsWithGlobals<MfaFlags>(), ...overrides };
    return askForSecondFactor(challenge, api, flags);
  };
}

function typeOption(): Option {
  const option = new Option("--type <type>", "by default you are asked").choices([
    "totp",
    "webauthn",
  ]);
  const check = option.parseArg?.bind(option);
  return option.argParser((text) => {
    const word = text.toLowerCase();
    return check?.({ otp: "totp", touchid: "webauthn" }[word] ?? word, word);
  });
}

async function add(
  { name, type }: { name?: string; type?: DeviceType },
  command: Command,
): Promise<void> {
  const api = await connectAsPerson(command);
  const challenge = await api.call("POST /v1/mfa/devices", { name, type });
  // --mfa-mode is about the device that vouches for this one.
  const mode = type && { mfaMode: type === "totp" ? ("otp" as const) : ("browser" as const) };
  await askerFor(command, mode)(challenge, api);
  const { devices } = await api.call("GET /v1/mfa/devices");
  print(`MFA device ${name ?? devices.at(-1)?.name ?? ""} has been added.`);
}

async function list(
  { user, verbose, format }: { user?: string; verbose?: boolean; format: Format },
  command: Command,
): Promise<void> {
  const { devices } = await (user === undefined
    ? (await connectAsPerson(command)).call("GET /v1/mfa/devices")
    : (await connectApi(command)).call("GET /v1/users/:name/mfa", { name: user }));
  const head = ["Name", "Type", "Added at", "Last used", ...(verbose ? ["ID"] : [])];
  await printList(format, devices, head, ({ id, name, type, added_at, last_used, locked }) => [
    name,
    TYPE_NAMES[type] + (locked ? " (locked)" : ""),
    formatTime(added_at),
    formatTime(last_used),
    ...(verbose ? [id] : []),
  ]);
}
