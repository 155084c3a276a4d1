import { serialize } from "pg-protocol";
import { PosternError } from "../common/errors.js";
import { endsWithReady } from "./conversation/pipeline.js";

const NONSENSE = "postern refused this statement";
const AS_QUERY = serialize.query(NONSENSE);
const AS_PARSE = serialize.parse({ name: NONSENSE, text: NONSENSE });

/**
 * What the server gets in place of a refused message: a statement that cannot parse. It then fails
 * the transaction and skips the rest of the pipeline, exactly as for any error in that place.
 */
export function standInFor(type: number): Buffer {
  return endsWithReady(type) ? AS_QUERY : AS_PARSE;
}

export function tooLarge(size: number, limit: number): PosternError {
  return new PosternError(
    "too_large",
    `the message of ${size} bytes is over postern's limit of ${limit} bytes`,
    "Split the statement, or send bulk data with COPY, which has no limit.",
  );
}

export function noRoom(size: number, personalLimit: number): PosternError {
  return new PosternError(
    "too_large",
    `postern has no room for a message of ${size} bytes: one person's running and prepared statements may take ${personalLimit} bytes, and everyone's twice that`,
    "Close large prepared statements, or try again when others have finished.",
  );
}
