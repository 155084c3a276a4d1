import { Option } from "commander";
import { PosternError } from "../common/errors.js";

/**
 * A flag that people are tempted to follow with a secret. It refuses one, and unlike commander's
 * own errors does not repeat it.
 */
export function refusingSecret(flag: string, description: string, instead: string): Option {
  const option = new Option(`${flag} [secret]`, description).argParser(() => {
    const message = `${flag} takes no value: other users and the shell's history see a command line`;
    throw new PosternError("usage", message, instead);
  });
  // What the help shows.
  option.flags = flag;
  return option;
}
