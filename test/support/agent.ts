// Imports nothing from vitest, so that benchmarks can use it.
import { mkdtemp, writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { CreatedToken, TokenScope } from "../../src/contract/agents.js";
import type { BaseCluster } from "./base-cluster.js";
import { startCli, type Running } from "./cli.js";
import { errorLines } from "./logs.js";

type Server = Pick<BaseCluster, "api" | "folder" | "proxy">;

export interface AgentOptions {
  /** `db_service.databases`. */
  databases?: object[];
  /** The labels of each entry of `db_service.resources`. */
  resources?: object[];
  /** The config file's other sections. */
  config?: object;
  scope?: TokenScope;
  name?: string;
  /** HOST:PORT, where the agent is to dial a load balancer. */
  proxy?: string;
  env?: Record<string, string>;
}

export function addToken({ api }: Server, scope?: TokenScope): Promise<CreatedToken> {
  return api.request("POST", "/v1/tokens", { body: { type: "db", scope } });
}

export async function listAgents({ api }: Server) {
  return (await api.request("GET", "/v1/agents")).agents;
}

/** Starts an agent of the built CLI with a new token, and waits until it serves. The caller stops it. */
export async function startAgent(cluster: Server, options: AgentOptions = {}): Promise<Agent> {
  const { token, ca_pin } = await addToken(cluster, options.scope);
  const folder = await mkdtemp(join(cluster.folder, "agent-"));
  const agent = new Agent(folder, options.env);
  await agent.configure(options);
  const flags = ["--proxy", options.proxy ?? cluster.proxy, "--token", token, "--ca-pin", ca_pin];
  await agent.start(...flags, "--name", options.name ?? "test-agent");
  return agent;
}

export class Agent {
  readonly dataDir: string;
  readonly configFile: string;
  id!: string;
  /** The newest of its processes. */
  process!: Running;
  private readonly processes: Running[] = [];

  constructor(
    folder: string,
    private readonly env?: Record<string, string>,
  ) {
    this.dataDir = join(folder, "data");
    this.configFile = join(folder, "agent.yaml");
  }

  /** Rewrites the config file. It counts from the next start or `reload`. */
  async configure({ databases, resources = [], config }: AgentOptions): Promise<void> {
    const db_service = { databases, resources: resources.map((labels) => ({ labels })) };
    await writeFile(this.configFile, JSON.stringify({ version: "v3", db_service, ...config }));
  }

  /** Starts a process on the agent's folder, beside any that still runs. */
  launch(...flags: string[]): Running {
    const args = ["start", "--roles", "db", "-c", this.configFile, "--data-dir", this.dataDir];
    const running = startCli([...args, ...flags], { env: this.env });
    const kill = () => running.child.kill("SIGKILL");
    process.once("exit", kill);
    void running.finished.then(() => process.off("exit", kill));
    this.processes.push(running);
    return (this.process = running);
  }

  async start(...flags: string[]): Promise<void> {
    [, this.id] = await this.launch(...flags).waitFor(/"id":"([^"]+)".*"the agent is ready"/);
  }

  async reload(options: AgentOptions): Promise<void> {
    await this.configure(options);
    this.process.child.kill("SIGHUP");
  }

  async kill(): Promise<void> {
    await this.process.stop("SIGKILL");
  }

  /** Ends its processes at once. Fails on a crash or an error in a log. */
  async stop(): Promise<void> {
    const outcomes = await Promise.all(this.processes.map((each) => each.stop("SIGKILL")));
    const errors = outcomes.flatMap(({ stderr }) => errorLines(stderr));
    if (errors.length > 0) throw new Error(`the agent logged errors:\n${errors.join("\n")}`);
  }
}
