import { PosternError } from "../../common/errors.js";

/** The base URL of a folder of releases, ending in a slash. HTTP will do, as releases are signed. */
export function parseMirror(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url && /^https?:$/.test(url.protocol) && url.href === url.origin + url.pathname) {
    return url.href.replace(/\/?$/, "/");
  }
  throw new PosternError(
    "invalid_input",
    "a mirror is an http or https URL with no password, query or fragment",
    "Write the address of the folder, such as https://mirror.example.com/postern/.",
  );
}
