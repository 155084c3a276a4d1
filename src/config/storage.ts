import type { Static } from "@sinclair/typebox";
import { parseDuration } from "../common/duration.js";
import {
  choice,
  described,
  duration,
  inert,
  object,
  optional,
  text,
  type Path,
} from "../resources/schema/fields.js";
import type { ConfigReader } from "./config-reader.js";

const SHORTEST_KEY = 32;
const FILE_PARAMETERS = ["sslrootcert", "sslcert", "sslkey"];
const SSL_MODES = ["disable", "require", "verify-ca", "verify-full"];
const EXAMPLE = "postgresql://postern@db.example.com/postern?sslmode=verify-full";

const word = optional(text({ minLength: 1 }));

export const storageSection = object({
  type: optional(
    choice(["sqlite", "postgresql"], { aliases: { dir: "sqlite", postgres: "postgresql" } }),
    "Several servers share `postgresql`",
    "sqlite",
  ),
  conn_string: described(
    word,
    "A URL with one host. `sslmode` is `disable` (the default), `require`, `verify-ca` or `verify-full`; `sslrootcert`, `sslcert` and `sslkey` name files",
  ),
  conn_string_file: described(word, "A file, in place of `conn_string`"),
  conn_string_env: described(word, "A variable, in place of `conn_string`"),
  password_file: described(word, "A file with the account's password"),
  password_env: described(word, "A variable, in place of `password_file`"),
  encryption_key_file: described(word, "At least 32 random characters, the same on every server"),
  encryption_key_env: described(word, "A variable, in place of `encryption_key_file`"),
  outage_grace: optional(
    duration(),
    "For how long a server that is cut off from the database admits people by what it last knew",
    "0",
  ),
  ...inert("change_feed_poll_interval", "change_feed_batch_size", "expiry_interval"),
});

/** Both are secrets. */
export interface SharedAccess {
  readonly url: string;
  readonly encryptionKey: string;
}

export interface SharedStorage {
  readonly access: SharedAccess;
  /** For how long a server that is cut off from the database admits people by what it last knew. */
  readonly outageGrace: number;
}

/** Nothing for SQLite in the data folder. */
export async function readStorage(
  reader: ConfigReader,
  at: Path,
  { type = "sqlite", ...fields }: Static<typeof storageSection> = {},
): Promise<SharedStorage | undefined> {
  if (type === "sqlite") {
    const [field] = Object.keys(fields);
    if (field === undefined) return undefined;
    throw reader.problem(
      [...at, field],
      "is not for SQLite",
      "Add type: postgresql, or remove it.",
    );
  }

  const section = fields as Partial<Record<string, string>>;
  const written = await reader.readSecret(at, "conn_string", section);
  if (written === undefined) {
    throw reader.problem(at, "names no database", `Add conn_string: ${EXAMPLE}`);
  }
  const url = readUrl(reader, at, written);
  const password = await reader.readSecret(at, "password", section);
  if (password !== undefined) url.searchParams.set("password", password);

  const encryptionKey = (await reader.readSecret(at, "encryption_key", section))?.trim() ?? "";
  if (encryptionKey.length < SHORTEST_KEY) {
    throw reader.problem(
      at,
      `needs encryption_key_file or encryption_key_env, with at least ${SHORTEST_KEY} random characters`,
      "Make one with `openssl rand -hex 32`, and give every server the same.",
    );
  }
  return {
    access: { url: url.href, encryptionKey },
    outageGrace: parseDuration(fields.outage_grace ?? "0"),
  };
}

/** No message repeats the text, which may hold a password. */
function readUrl(reader: ConfigReader, at: Path, written: string): URL {
  const url = URL.parse(written.trim());
  if (url === null || !/^postgres(ql)?:$/.test(url.protocol) || url.host.includes(",")) {
    throw reader.problem(
      at,
      "conn_string is not the URL of one server",
      `Write it like ${EXAMPLE}`,
    );
  }
  const { searchParams: parameters } = url;
  if (!SSL_MODES.includes(parameters.get("sslmode") ?? "disable")) {
    throw reader.problem(
      at,
      "conn_string has an unsupported sslmode",
      `Use ${SSL_MODES.join(", ")}.`,
    );
  }
  for (const name of FILE_PARAMETERS) {
    const path = parameters.get(name);
    if (path !== null) parameters.set(name, reader.resolve(path));
  }
  // Without it, the driver gives sslmode other meanings than psql does.
  parameters.set("uselibpqcompat", "true");
  return url;
}
