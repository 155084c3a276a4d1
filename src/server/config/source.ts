import { dirname, resolve } from "node:path";
import { PosternError } from "../../common/errors.js";
import { decodeText, readFileBytes } from "../../common/text-file.js";
import { problemAt, type SourceDocument } from "../../resources/document.js";
import type { Path } from "../../resources/fields.js";

const MAX_NAMED_FILE_BYTES = 1024 * 1024;

/** A config file that has been parsed, for errors with a line and for the files that it names. */
export class ConfigSource {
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
}
