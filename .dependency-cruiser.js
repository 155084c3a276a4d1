const LEAVES = ["common", "sql"];
const CORE = ["wire", "resources", "policy", "store", "audit", "cluster"];

/** What each folder of src may import, beside itself and the leaves. */
const MAY_IMPORT = {
  common: [],
  sql: [],
  wire: [],
  resources: [],
  policy: ["resources"],
  store: ["resources"],
  audit: ["wire", "resources", "store/postgres/database"],
  cluster: ["store"],
  identity: CORE,
  provision: [...CORE, "identity"],
  cloud: CORE,
  proxy: [...CORE, "identity", "provision", "cloud", "agent/protocol"],
  fleet: [...CORE, "identity", "agent/protocol", "api/types", "proxy/upstream/carriers"],
  agent: [
    "resources",
    "policy",
    "cloud",
    "client",
    "api/types",
    "server/config",
    "server/fixed-resources",
  ],
  repl: ["audit/redact"],
  api: [...CORE, "identity", "provision", "proxy", "repl", "fleet"],
  server: [...CORE, "identity", "provision", "proxy", "repl", "api", "cloud", "fleet"],
  client: ["wire", "resources", "api/types"],
  demo: [...CORE, "identity", "server", "client", "api/types"],
  cli: [...CORE, "client", "api/types", "repl", "server", "demo", "agent"],
  web: ["api/types"],
};

export default {
  forbidden: [
    ...Object.entries(MAY_IMPORT).map(([folder, allowed]) => ({
      name: `${folder}-imports`,
      severity: "error",
      from: { path: `^src/${folder}/` },
      to: { path: "^src/", pathNot: `^src/(${[folder, ...LEAVES, ...allowed].join("|")})[/.]` },
    })),
    {
      name: "cli-loads-heavy-parts-lazily",
      severity: "error",
      from: { path: "^src/cli/" },
      to: {
        path: "^src/(repl|policy|audit|store|server|demo|agent)/",
        dependencyTypesNot: ["dynamic-import", "type-only"],
      },
    },
    {
      name: "no-cycles",
      severity: "error",
      from: {},
      to: { circular: true, viaOnly: { dependencyTypesNot: ["type-only"] } },
    },
  ],
  options: {
    includeOnly: "^src/",
    tsPreCompilationDeps: true,
    tsConfig: { fileName: "tsconfig.json" },
  },
};
