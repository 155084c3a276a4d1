import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";

const PACKAGE_FOLDER = /^.*node_modules\/(?:@[^/]+\/)?[^/]+/;
const LICENCE_FILE = /^(licen[cs]e|copying|notice)/i;
const README_SECTION = /^#+ *licen[cs]e\b[^]*/im;

/** The project's licence, and that of each library that one of these files belongs to. */
export async function licencesOf(root, inputs) {
  const folders = new Set(inputs.flatMap((input) => PACKAGE_FOLDER.exec(input) ?? []));
  const all = await Promise.all([".", ...folders].map((folder) => licenceOf(join(root, folder))));
  // Many libraries have the same text, which then stands once.
  const byText = new Map();
  for (const { title, text } of all) byText.set(text, [...(byText.get(text) ?? []), title]);
  const sections = [...byText].map(([text, titles]) => `${titles.join("\n")}\n\n${text}\n`);
  return sections.join(`\n${"=".repeat(78)}\n\n`);
}

async function licenceOf(folder) {
  const read = (name) => readFile(join(folder, name), "utf8");
  const { name, version, license, author } = JSON.parse(await read("package.json"));
  const names = (await readdir(folder)).sort();
  const texts = await Promise.all(names.filter((each) => LICENCE_FILE.test(each)).map(read));
  const readme = names.find((each) => /^readme/i.test(each));
  if (texts.length === 0 && readme) texts.push(...(README_SECTION.exec(await read(readme)) ?? []));
  if (texts.length === 0 && !license) throw new Error(`${name} states no licence`);
  const holder = author ? `, by ${author.name ?? author}` : "";
  return {
    title: `${name} ${version}${license ? ` (${license})` : ""}`,
    text: texts.join("\n\n").trim() || `Under the licence ${license}${holder}.`,
  };
}
