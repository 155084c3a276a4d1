import { join } from "node:path";
import { withLock } from "./lock.js";
import { ensureHomeFolder, homeFolder } from "./profile.js";
import { readRecord, writeRecord } from "./records.js";

/** A list in a file of the home folder, which several commands may change at once. */
export class HomeList {
  constructor(
    private readonly name: string,
    private readonly field: string,
  ) {}

  async read(): Promise<string[]> {
    const record = await readRecord<Record<string, string[]>>(this.path, [this.field]);
    return record?.[this.field] ?? [];
  }

  async change(edit: (items: string[]) => string[]): Promise<void> {
    await ensureHomeFolder();
    await withLock(this.path, async () =>
      writeRecord(this.path, { [this.field]: edit(await this.read()) }),
    );
  }

  private get path(): string {
    return join(homeFolder(), this.name);
  }
}
