// Reads the surface of the built product: from a running server, its CLI and the package's files.
import { readFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, relative } from "node:path";
import { packagePath } from "../../../src/common/package.js";
import { makeScratchFolder } from "../../../src/demo/scratch-folder.js";
import { KINDS } from "../../../src/resources/kinds.js";
import { runCli } from "../../support/cli.js";
import { startCluster, type Cluster } from "../../support/cluster.js";
import { freePort } from "../../support/server-process.js";
import { filesIn } from "../stored/fixture.js";
import { ITSELF, traits, type Facts } from "./facts.js";
import { partsOf } from "./schema.js";

const SPY = new URL("spy.js", import.meta.url);

const OTHER_KIND_NAMES =
  "all connectors cluster_config database import_rule request cap netconfig recconfig roles";
const VARIABLE = /\b(?:(?:POSTERN|TELEPORT|XDG)_[A-Z_]+|PGSERVICEFILE|BROWSER|VISUAL|EDITOR)\b/g;
/** One for each way in which a command ends. */
const ENDINGS = [
  "version",
  "nonsense",
  "db ls --format nonsense",
  "db ls",
  "get role/absent",
  "access explain --user nobody --db-service closed --db-user app --db-name app",
];

/** The facts of each area, which has a file of its own. */
export async function readSurface(): Promise<Record<string, Facts>> {
  const scratch = await makeScratchFolder(tmpdir(), "postern-test-");
  const diagnostics = `127.0.0.1:${await freePort()}`;
  const config = { postern: { diag_addr: diagnostics } };
  const cluster = await startCluster({
    postgres: false,
    config,
    env: spying(scratch.path, "server"),
  });
  try {
    // The program hands a schema to its checker when it first meets a file of that kind.
    for (const kind of KINDS) await cluster.create({ kind, spec: 0 }).catch(() => undefined);
    const asAgent = ["start", "--roles", "db"];
    await runCli([...asAgent, "--data-dir", scratch.path], { env: spying(scratch.path, "agent") });
    const [server, agent] = await Promise.all(
      ["server", "agent"].map((name) => notesOf(scratch.path, name)),
    );
    const openApi = await cluster.api.request("GET", "/v1/openapi.json");
    const code = await textIn(["dist", "docker"], /\/web\//);
    return {
      commands: commands(server("command")),
      routes: { ...routes(server("route"), openApi), ...(await diagnosticRoutes(diagnostics)) },
      config: { ...sections("server", server("schema")), ...sections("agent", agent("schema")) },
      resources: { ...resources(server("schema")), ...(await otherKindNames(cluster)) },
      audit: await auditEvents(),
      metrics: metrics(server("metric")),
      errors: { ...errorCodes(code), ...(await exitStatuses(cluster, diagnostics)) },
      environment: { variables: named(code.match(VARIABLE)) },
      package: await packageFiles(),
    };
  } finally {
    await cluster.stop().finally(() => scratch.remove());
  }
}

/** A variable that the manual does not name is the program's own, and no promise. */
export async function documentedVariables({ variables }: Facts): Promise<Facts> {
  const documented = (await textIn(["docs"], /\/images\//)).match(VARIABLE);
  return { variables: named(documented.filter((name) => name in variables)) };
}

function spying(folder: string, name: string) {
  return { NODE_OPTIONS: `--import=${SPY}`, SPY_NOTES: join(folder, name) };
}

async function notesOf(folder: string, name: string) {
  const lines = (await readFile(join(folder, name), "utf8")).trim().split("\n");
  const notes = lines.map((line) => JSON.parse(line));
  return (wanted: string) => notes.filter(({ what }) => what === wanted).map(({ value }) => value);
}

async function textIn(folders: string[], except: RegExp): Promise<string> {
  const files = (await Promise.all(folders.map((each) => filesIn(packagePath(each))))).flat();
  const wanted = files.filter((file) => !except.test(relative(packagePath(""), file)));
  return (await Promise.all(wanted.map((file) => readFile(file, "utf8")))).join("\n");
}

function named(names: string[]): Facts[string] {
  return Object.fromEntries(names.toSorted().map((name) => [name, {}]));
}

function commands(all): Facts {
  const facts = {};
  for (const { name, aliases, options, registeredArguments } of all) {
    const parts = { [ITSELF]: traits({ aliases: aliases.length > 0 && aliases }) };
    for (const [at, each] of registeredArguments.entries()) {
      parts[`argument ${at + 1}`] = traits({ required: each.required, ...valueOf(each) });
    }
    for (const each of options) {
      const { long, short, required, optional, mandatory, envVar } = each;
      const takes = [(required || optional) && "value", !required && "nothing"].filter(Boolean);
      const own = { short, takes, required: mandatory, env: envVar };
      parts[long ?? short] = traits({ ...own, ...valueOf(each) });
    }
    facts[name] = parts;
  }
  return facts;
}

function valueOf({ variadic, argChoices, defaultValue }) {
  return { many: variadic, values: argChoices, default: JSON.stringify(defaultValue) };
}

/** Every route of the router, with what the OpenAPI document says of it, if anything. */
function routes(all, { paths, components }): Facts {
  const facts = { "any failure": partsOf(components.schemas.Error, "gives", "answer") };
  // What a parameter in the path is called is nothing that a caller sends.
  const nameOf = (method, path) => `${method} ${path.replace(/:\w+|\{\w+\}|\*$/g, "{}")}`;
  for (const { method, url } of all) {
    for (const each of [method].flat())
      if (each !== "HEAD") facts[nameOf(each, url)] = { [ITSELF]: {} };
  }
  for (const [path, methods] of Object.entries(paths)) {
    for (const [method, operation] of Object.entries(methods)) {
      facts[nameOf(method.toUpperCase(), path)] = operationOf(operation);
    }
  }
  return facts;
}

function operationOf({ security, parameters, requestBody, responses }): Facts[string] {
  const [status, { content = {} }] = Object.entries(responses).find(([key]) => key !== "default");
  const [media, { schema: answer } = {}] = Object.entries(content)[0] ?? [];
  const schemes = security.flatMap(Object.keys);
  const callers = schemes.length > 0 ? schemes : ["anyone", "certificate", "cookie"];
  const parts = { [ITSELF]: traits({ callers, status: status !== "2XX" && status, media }) };
  for (const [at, { name, schema, required, in: place }] of parameters.entries()) {
    const part = `${place} ${place === "path" ? at + 1 : name}`;
    Object.assign(parts, partsOf(schema, "takes", part, required));
  }
  const body = requestBody?.content["application/json"].schema;
  if (body) Object.assign(parts, partsOf(body, "takes", "body", body.required?.length > 0));
  return { ...parts, ...(answer && partsOf(answer, "gives", "answer")) };
}

async function diagnosticRoutes(address: string): Promise<Facts> {
  const parts = {};
  for (const path of ["/metrics", "/healthz", "/readyz"]) {
    parts[`GET ${path}`] = traits({ status: (await fetch(`http://${address}${path}`)).status });
  }
  return { "--diag-addr": parts };
}

function sections(program: string, schemas): Facts {
  const { properties, required = [] } = schemas.find((each) => each.properties?.db_service);
  const facts = { [program]: {} };
  for (const [name, schema] of Object.entries(properties)) {
    const { [ITSELF]: itself, ...parts } = partsOf(
      schema,
      "takes",
      ITSELF,
      required.includes(name),
    );
    facts[program][name] = itself;
    if (Object.keys(parts).length > 0) facts[`${program} ${name}`] = parts;
  }
  return facts;
}

function resources(schemas): Facts {
  const kinds = schemas.filter(({ properties }) => properties?.kind?.const && properties.spec);
  return Object.fromEntries(
    kinds.map((schema) => [schema.properties.kind.const, partsOf(schema, "takes", ITSELF)]),
  );
}

async function otherKindNames({ api }: Cluster): Promise<Facts> {
  const known = [];
  for (const name of OTHER_KIND_NAMES.split(" ")) {
    await api.request("GET", `/v1/resources/${name}`).then(
      () => known.push(name),
      () => undefined,
    );
  }
  return { "other names for kinds": named(known) };
}

async function auditEvents(): Promise<Facts> {
  const { definitions } = await readJson("schemas/audit-event.schema.json");
  return Object.fromEntries(
    Object.entries(definitions).map(([name, schema]) => {
      const { event, ...parts } = partsOf(schema, "gives", ITSELF);
      return [name, { ...parts, [ITSELF]: {} }];
    }),
  );
}

function metrics(all): Facts {
  const ours = all.filter(({ name }) => name.startsWith("postern_"));
  const parts = ours.map(({ name, type, labelNames }) => [
    name,
    traits({ type, labels: labelNames.length > 0 && labelNames }),
  ]);
  return { metrics: Object.fromEntries(parts) };
}

/** No request brings out every code, so they are read from their table in the build. */
function errorCodes(code: string): Facts {
  const rows = [...code.matchAll(/(\w+): \{ sqlstate: "(\w+)", status: (\d+)/g)];
  const parts = rows.map(([, name, sqlstate, status]) => [name, { sqlstate, status }]);
  return { "error codes": Object.fromEntries(parts) };
}

async function exitStatuses(cluster: Cluster, uri: string): Promise<Facts> {
  await cluster.addUser("nobody", {});
  await cluster.create({
    kind: "db",
    version: "v3",
    metadata: { name: "closed" },
    spec: { protocol: "postgres", uri },
  });
  const ends = ENDINGS.map(async (command) => {
    const { status } = await cluster.run(command.split(" "));
    return [`postern ${command}`, traits({ status })];
  });
  return { "exit statuses": Object.fromEntries(await Promise.all(ends)) };
}

async function packageFiles(): Promise<Facts> {
  const { name, bin, exports = {}, files } = await readJson("package.json");
  const schemas = (await filesIn(packagePath("schemas"))).map((file) =>
    relative(packagePath(""), file),
  );
  const shipped = [...files.filter((each) => !each.startsWith("!")), ...schemas];
  const parts = named([
    ...Object.keys(exports).map((each) => `export ${each}`),
    ...shipped.map((each) => `file ${each}`),
  ]);
  for (const [command, path] of Object.entries(bin)) parts[`bin ${command}`] = { path };
  return { [name]: parts };
}

async function readJson(path: string) {
  return JSON.parse(await readFile(packagePath(path), "utf8"));
}
