import { readdir } from "node:fs/promises";
import { join } from "node:path";

export const NEWLINE = 0x0a;

/** The number comes first, so that the order holds when the clock is set back. */
const FILE_NAME = /^\d{8}-\d{4}-\d\d-\d\dT\d{6}Z\.jsonl$/;

/** A place between two lines of the log. */
export interface Position {
  readonly file: string;
  readonly offset: number;
}

export function auditFolder(dataDir: string): string {
  return join(dataDir, "audit");
}

export function fileName(number: number, opened: number): string {
  const time = new Date(opened).toISOString().slice(0, 19).replaceAll(":", "");
  return `${String(number).padStart(8, "0")}-${time}Z.jsonl`;
}

export function isLogFile(name: string): boolean {
  return FILE_NAME.test(name);
}

export function fileNumber(name: string): number {
  return Number(name.slice(0, 8));
}

/** Oldest first. */
export async function listLogFiles(folder: string): Promise<string[]> {
  return (await readdir(folder)).filter(isLogFile).sort();
}
