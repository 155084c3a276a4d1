import { Option, type Command } from "commander";
import { setMfaAsker, type MfaAsker } from "../../client/mfa.js";
import type { DeviceType, MfaChallenge, MfaDevices, NewDevice } from "../../contract/mfa.js";
import { connectApi, connectAsPerson } from "../connect.js";
import { onlyConnectionFlags } from "../connection-flags.js";
import { examples, formatOption, type Format } from "../flags.js";
import { formatTime, note, print, printAs, printTable } from "../output.js";
import type { MfaFlags } from "./flags.js";

const OWN = "/v1/mfa/devices";
const TYPE_NAMES = { totp: "TOTP", webauthn: "WebAuthn" };

const pathOf = (user: string): string => `/v1/users/${encodeURIComponent(user)}/mfa`;

export function registerMfaCommands(program: Command): void {
  program.hook("preAction", (_, command) => setMfaAsker(askerFor(command)));
  const mfa = program.command("mfa").description("manage second factors");

  onlyConnectionFlags(mfa.command("add"), "identity", "proxy")
    .description("add an authenticator app, a security key or a passkey")
    .option("--name <name>", "what to call it (default: app or key)")
    .addOption(typeOption())
    .addHelpText(
      "after",
      examples("postern mfa add --type totp --name phone", "postern mfa add --type webauthn"),
    )
    .action(add);

  mfa
    .command("ls")
    .description("list your devices, or another user's")
    .option("--user <name>", "whose, for an administrator")
    .option("-v, --verbose", "also show the IDs, which `lock --mfa-device` takes")
    .addOption(formatOption())
    .addHelpText("after", examples("postern mfa ls", "postern mfa ls --user alice -v"))
    .action(list);

  onlyConnectionFlags(mfa.command("rm <device>"), "identity", "proxy")
    .description("remove one of your devices, by name or ID")
    .addHelpText("after", examples("postern mfa rm phone"))
    .action(async (device: string, _: unknown, command: Command) => {
      const api = await connectAsPerson(command);
      await api.request("DELETE", `${OWN}/${encodeURIComponent(device)}`);
      print(`MFA device ${device} has been removed.`);
    });

  mfa
    .command("reset <user>")
    .description("remove all of a user's devices and end their logins; the password stays")
    .addHelpText("after", examples("postern mfa reset alice"))
    .action(async (user: string, _: unknown, command: Command) => {
      await (await connectApi(command)).request("DELETE", pathOf(user));
      print(`User ${user} now has no MFA device.`);
      note(
        "Whoever has their password can add the next. If that may be lost too, run `postern users reset`.",
      );
    });
}

function askerFor(command: Command, overrides: MfaFlags = {}): MfaAsker {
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
  const body: NewDevice = { name, type };
  const challenge = await api.request<MfaChallenge>("POST", OWN, { body });
  // --mfa-mode is about the device that vouches for this one.
  const mode = type && { mfaMode: type === "totp" ? ("otp" as const) : ("browser" as const) };
  await askerFor(command, mode)(challenge, api);
  const { devices } = await api.request<MfaDevices>("GET", OWN);
  print(`MFA device ${name ?? devices.at(-1)?.name ?? ""} has been added.`);
}

async function list(
  { user, verbose, format }: { user?: string; verbose?: boolean; format: Format },
  command: Command,
): Promise<void> {
  const api = await (user === undefined ? connectAsPerson(command) : connectApi(command));
  const { devices } = await api.request<MfaDevices>("GET", user === undefined ? OWN : pathOf(user));
  const rows = devices.map(({ id, name, type, added_at, last_used, locked }) => [
    name,
    TYPE_NAMES[type] + (locked ? " (locked)" : ""),
    formatTime(added_at),
    formatTime(last_used),
    ...(verbose ? [id] : []),
  ]);
  const head = ["Name", "Type", "Added at", "Last used", ...(verbose ? ["ID"] : [])];
  await printAs(format, devices, () => printTable(head, rows));
}
