import { spawn } from "node:child_process";
import { PosternError } from "../common/errors.js";

/**
 * Asks the system to show a web address, and says whether its opener could be started. The caller
 * also prints the address: an opener can start and still find no browser. `BROWSER` names a program
 * to use in its place, or `none`. The address is on a command line, so it must not be a credential.
 */
export function openBrowser(address: string): Promise<boolean> {
  const url = URL.canParse(address) ? new URL(address) : undefined;
  // An opener would also run a file, or hand another scheme to any installed program.
  if (url === undefined || !/^https?:$/.test(url.protocol)) {
    const hint = "Check that the proxy's address is postern's.";
    throw new PosternError("invalid_input", "the link to open is not a web address", hint);
  }
  const [program, ...args] = opener();
  if (program === undefined) return Promise.resolve(false);
  return new Promise((resolve) => {
    spawn(program, [...args, url.href], { stdio: "ignore", detached: true })
      .once("spawn", () => resolve(true))
      .once("error", () => resolve(false))
      .unref();
  });
}

function opener(): string[] {
  const { BROWSER, DISPLAY, WAYLAND_DISPLAY, WSL_DISTRO_NAME } = process.env;
  if (BROWSER) return BROWSER === "none" ? [] : [BROWSER];
  if (process.platform === "darwin") return ["open"];
  // Not `start`, whose shell would read the address's ampersands.
  if (process.platform === "win32" || WSL_DISTRO_NAME) {
    return ["rundll32.exe", "url.dll,FileProtocolHandler"];
  }
  // With no display, xdg-open would start a text browser that no one sees.
  return DISPLAY || WAYLAND_DISPLAY ? ["xdg-open"] : [];
}
