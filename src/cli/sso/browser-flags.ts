import { InvalidArgumentError, Option } from "commander";
import type { BrowserLogin } from "../../client/browser-login.js";
import { parseAddress, type Address } from "../../common/address.js";
import type { Command } from "../lib/command.js";
import { usageError } from "../lib/failure.js";
import { flagParser } from "../lib/flags.js";
import { showLink } from "../lib/prompt.js";

export interface BrowserFlags {
  browser?: "none";
  bindAddr?: Address;
  callback?: string;
}

export function addBrowserFlags(command: Command): Command {
  return command
    .addOption(new Option("--browser <none>", "only print the address to open").choices(["none"]))
    .option(
      "--bind-addr <host:port>",
      "where to wait for the browser; by default a free port on loopback, for you alone on Linux",
      flagParser((text) => parseAddress(text)),
    )
    .option(
      "--callback <url>",
      "the address under which the browser reaches --bind-addr",
      originOf,
    );
}

export function browserOptions({
  browser,
  bindAddr,
  callback,
}: BrowserFlags): Pick<BrowserLogin<unknown>, "bind" | "origin" | "show"> {
  if (callback !== undefined && bindAddr === undefined) {
    const hint = "Add the address that it leads to, such as --bind-addr localhost:1234.";
    throw usageError("--callback needs --bind-addr", hint);
  }
  return { bind: bindAddr, origin: callback, show: (link) => showLink(link, "log in", browser) };
}

function originOf(text: string): string {
  const full = text.includes("://") ? text : `https://${text}`;
  const url = URL.canParse(full) ? new URL(full) : undefined;
  if (url && /^https?:$/.test(url.protocol) && url.href === `${url.origin}/`) return url.origin;
  throw new InvalidArgumentError("Write it like https://remote.example.com:1234, with no path.");
}
