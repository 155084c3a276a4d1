import { chmod, link, lstat, readFile, stat, symlink, writeFile } from "node:fs/promises";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { withEntry, withoutEntry } from "../../src/client/service-entries.js";
import { editServiceFile } from "../../src/client/service-file.js";
import { scratchFolder } from "../support/scratch.js";

const CERT = "/home/pat/client.crt";
const SETTINGS = { host: "proxy", user: "reader", sslcert: CERT };
const add = (text: string) => withEntry(text, "prod-orders", SETTINGS);
const remove = (text: string) => withoutEntry(text, "prod-orders", CERT);

describe("service entries", () => {
  it("leaves the user's own bytes as they were, through adding and removing", () => {
    const line = fc.constantFrom(
      "[mine]",
      "  [a b] # c",
      "host=h",
      "# caf\xe9 \xa0",
      "",
      "\t",
      "password=a#b=c",
      "[prod-orders-2]",
    );
    const file = fc
      .tuple(
        fc.constantFrom("", "\xef\xbb\xbf"),
        fc.array(line, { minLength: 1 }),
        fc.constantFrom("\n", "\r\n"),
      )
      .map(([mark, lines, end]) => mark + lines.map((each) => each + end).join(""));
    fc.assert(
      fc.property(file, (text) => {
        expect(add(text).startsWith(text)).toBe(true);
        expect(add(add(text))).toBe(add(text));
        expect(remove(add(text))).toBe(text);
      }),
      { seed: 1 },
    );
  });

  it("starts on a new line where the file's last line has no end", () => {
    expect(add("[mine]\nhost=h")).toMatch(/^\[mine\]\nhost=h\n\n\[prod-orders\]\n/);
  });

  it("follows the file's line ends", () => {
    expect(add("[mine]\r\n")).not.toMatch(/[^\r]\n/);
  });

  it("replaces its own settings, and keeps those that the user added to the entry", () => {
    const edited = `${add("")}application_name=reports\n\n# Mine\n[mine]\nuser=me\n`;
    const renewed = withEntry(edited, "prod-orders", {
      ...SETTINGS,
      host: "other",
      user: undefined,
    });
    expect(renewed.split("\n").slice(2)).toEqual([
      "host=other",
      `sslcert=${CERT}`,
      "application_name=reports",
      "",
      "# Mine",
      "[mine]",
      "user=me",
      "",
    ]);
    expect(remove(renewed)).toBe("# Mine\n[mine]\nuser=me\n");
  });

  it("neither replaces nor removes an entry of the same name that someone else wrote", () => {
    const theirs = "[prod-orders]\nhost=db\npassword=secret\n";
    expect(() => add(theirs)).toThrow("that postern did not write");
    expect(remove(theirs)).toBe(theirs);
  });

  it("knows its entry after a tool has dropped the comments", () => {
    expect(add(add("").replace(/^#.*\n/m, ""))).toBe(add(""));
  });

  it.each(["a\nhost=elsewhere", "trailing ", "x".repeat(1000)])("refuses the value %j", (user) => {
    expect(() => withEntry("", "e", { user })).toThrow("a service file cannot hold this user");
  });
});

describe("the service file", async () => {
  const folder = await scratchFolder();
  const modeOf = async (path: string) => (await stat(path)).mode & 0o777;

  it("is made private, with its folder", async () => {
    const path = join(folder, "new", "services");
    await editServiceFile(path, add);
    expect(await modeOf(path)).toBe(0o600);
  });

  it("is not made just to remove an entry", async () => {
    await editServiceFile(join(folder, "absent", "services"), remove);
    await expect(stat(join(folder, "absent"))).rejects.toThrow("ENOENT");
  });

  it("keeps its mode, and a symbolic link to it", async () => {
    const [real, alias] = [join(folder, "real"), join(folder, "alias")];
    await writeFile(real, "[mine]\n");
    await chmod(real, 0o664);
    await symlink("real", alias);
    await editServiceFile(alias, add);
    expect((await lstat(alias)).isSymbolicLink()).toBe(true);
    expect(await readFile(real, "utf8")).toBe(add("[mine]\n"));
    expect(await modeOf(real)).toBe(0o664);
  });

  it("is made at the end of a link that leads nowhere yet", async () => {
    await symlink("later", join(folder, "dangling"));
    await editServiceFile(join(folder, "dangling"), add);
    expect(await readFile(join(folder, "later"), "utf8")).toBe(add(""));
  });

  it("stays one file with its hard links", async () => {
    await writeFile(join(folder, "one"), "");
    await link(join(folder, "one"), join(folder, "two"));
    await editServiceFile(join(folder, "one"), add);
    expect(await readFile(join(folder, "two"), "utf8")).toBe(add(""));
  });

  it("loses no entry when many are written at once", async () => {
    const path = join(folder, "busy");
    const names = Array.from({ length: 10 }, (_, index) => `[db${index}]`);
    await Promise.all(names.map((name) => editServiceFile(path, (text) => `${text}${name}\n`)));
    expect((await readFile(path, "utf8")).trim().split("\n").sort()).toEqual(names);
  });

  it("is left alone if it is UTF-16, or not a file", async () => {
    const path = join(folder, "utf16");
    const bytes = Buffer.from("\ufeff[mine]\n", "utf16le");
    await writeFile(path, bytes);
    await expect(editServiceFile(path, add)).rejects.toThrow("saved as UTF-16");
    expect(await readFile(path)).toEqual(bytes);
    await expect(editServiceFile(folder, add)).rejects.toThrow("not a regular file");
  });
});
