import type { Command } from "commander";
import { printable } from "../../common/printable.js";
import type { Permission, Warning } from "../../contract/provision.js";
import { formatOption, type Format } from "../flags.js";
import { note } from "../output.js";

export interface QuestionFlags {
  readonly dbName?: string;
  readonly format: Format;
}

/** A command that asks the server something about one database. */
export function question(db: Command, name: string, description: string): Command {
  return db
    .command(name)
    .description(description)
    .argument("<name>", "the database, as `postern get db` lists it")
    .option("-n, --db-name <name>", "one database on that server, in place of all")
    .addOption(formatOption());
}

export async function ask<Answer>(
  command: Command,
  name: string,
  topic: "objects" | "permissions" | "access" | "check",
  query: Record<string, string | number> = {},
): Promise<Answer> {
  const { connectApi } = await import("../connect.js");
  const api = await connectApi(command);
  return api.request<Answer>("GET", `/v1/databases/${encodeURIComponent(name)}/${topic}`, {
    query: { db_name: command.opts<QuestionFlags>().dbName, ...query },
  });
}

export function objectName(object: { schema: string; name: string; column?: string }): string {
  return [object.schema, object.name, object.column ?? []].flat().join(".");
}

/** `SELECT (id, name), DELETE`. */
export function formatPermissions(permissions: readonly Permission[]): string {
  const parts = permissions.map(({ permission, columns }) =>
    columns ? `${permission} (${columns.join(", ")})` : permission,
  );
  return parts.join(", ") || "-";
}

export function noteWarnings(warnings: readonly Warning[]): void {
  for (const { message, fix } of warnings) {
    note(`warning: ${printable(message)}`);
    if (fix !== undefined) note(`    fix: ${printable(fix)}`);
  }
}
