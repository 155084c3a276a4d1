/** The folders of src, lowest first. Each imports only from those that stand before it. */
const TIERS = {
  words: ["common", "pki", "sql", "wire", "resources", "contract", "policy", "config"],
  parts: ["store", "audit", "identity", "provision", "cloud", "proxy", "fleet", "repl", "updates"],
  doors: ["client", "actions", "api"],
  programs: ["web", "server", "agent", "demo", "cli"],
};
const FOLDERS = Object.values(TIERS).flat();

const within = (folders) => `^src/(${folders.join("|")})/`;
const forbid = (name, from, to) => ({ name, severity: "error", from, to });

export default {
  forbidden: [
    ...FOLDERS.map((folder, index) =>
      forbid(
        `${folder}-imports-downward`,
        { path: within([folder]) },
        { pathNot: within(FOLDERS.slice(0, index + 1)) },
      ),
    ),
    forbid("every-folder-has-a-tier", { pathNot: within(FOLDERS) }, {}),
    forbid("no-cycles", {}, { circular: true }),
    { ...forbid("no-cycles-of-folders", {}, { circular: true }), scope: "folder" },
    // A signed release has no native module, and each command should start quickly.
    forbid(
      "cli-loads-heavy-parts-lazily",
      { path: within(["cli"]) },
      {
        path: within(["repl", "policy", "config", "audit", "store", "server", "demo", "agent"]),
        dependencyTypesNot: ["dynamic-import", "type-only"],
      },
    ),
  ],
  options: {
    includeOnly: "^src/",
    tsPreCompilationDeps: true,
    tsConfig: { fileName: "tsconfig.json" },
  },
};
