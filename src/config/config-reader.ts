import { dirname, resolve } from "node:path";
import { PosternError } from "../common/errors.js";
import { decodeText, readFileBytes } from "../common/text-file.js";
import { documentOf, problemAt, readDocuments } from "../resources/schema/document.js";
import type { Path } from "../resources/schema/fields.js";
import type { SourceDocument } from "../resources/schema/yaml.js";

const MAX_CONFIG_BYTES = 10 * 1024 * 1024;
const MAX_NAMED_FILE_BYTES = 1024 * 1024;

/** A config file that has been parsed, for errors with a line and for the files that it names. */
export class ConfigReader {
  constructor(
    readonly fileName: string,
    readonly document: SourceDocument,
  ) {}

  problem(path: Path, message: string, hint: string): PosternError {
    return problemAt(this.document, path, message, hint);
  }

  /** A relative path starts at the config file's folder. */
  resolve(path: string): string {
    return resolve(dirname(this.fileName), path);
  }

  async readNamedFile(field: Path, path: string): Promise<string> {
    try {
      return decodeText(await readFileBytes(this.resolve(path), MAX_NAMED_FILE_BYTES));
    } catch (error) {
      throw error instanceof PosternError ? this.problem(field, error.message, error.hint) : error;
    }
  }

  /** The value of whichever of `NAME`, `NAME_file` and `NAME_env` the section has. */
  async readSecret(
    at: Path,
    name: string,
    section: Readonly<Partial<Record<string, string>>>,
  ): Promise<string | undefined> {
    const [field, second] = [name, `${name}_file`, `${name}_env`].filter((key) => key in section);
    if (field === undefined) return undefined;
    if (second !== undefined)
      throw this.problem([...at, second], `${field} is set too`, "Keep one.");
    const place = [...at, field];
    const written = section[field] ?? "";
    if (field === name) return written;
    if (field.endsWith("_file")) {
      const line = (await this.readNamedFile(place, written)).replace(/[\r\n]+$/, "");
      if (line !== "" && !/[\r\n\0\ufffd]/.test(line)) return line;
      throw this.problem(
        place,
        "the file is not one line of UTF-8",
        `Put the ${name} alone in it.`,
      );
    }
    const value: unknown = process.env[written];
    if (typeof value === "string" && value !== "") return value;
    // The name is not repeated: it may be the secret itself, in the wrong field.
    throw this.problem(place, "the variable is empty or not set", "Set it for the server.");
  }
}

/** With no file, gives an empty one. */
export async function openConfig(fileName: string | undefined): Promise<ConfigReader> {
  if (fileName === undefined) return new ConfigReader(".", documentOf({}));
  const [document, second] = readDocuments(
    await readFileBytes(fileName, MAX_CONFIG_BYTES),
    fileName,
  );
  if (second !== undefined) {
    const hint =
      "Remove the `---` line. Resources go in a file of their own, for `postern create`.";
    throw problemAt(second, [], "a config file holds one document", hint);
  }
  return new ConfigReader(fileName, document ?? documentOf({}));
}
