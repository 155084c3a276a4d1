import { parseResourceFiles } from "../../src/resources/parse.js";

export const parseResources = (bytes: Uint8Array, name: string) =>
  parseResourceFiles([{ name, bytes }]).map(({ resource }) => resource);
