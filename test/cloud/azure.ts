// Azure Resource Manager, as far as discovery uses it. Run Command really runs its script.
import { execFile } from "node:child_process";
import { randomUUID } from "node:crypto";
import { mkdir, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import type { Answer, Call } from "./providers.js";

export const SHOP = "11111111-1111-1111-1111-111111111111";
export const LAB = "22222222-2222-2222-2222-222222222222";

interface Place {
  subscription?: string;
  group?: string;
  location?: string;
  tags?: object;
}

function resource(type: string, name: string, place: Place, properties: object) {
  const { subscription = SHOP, group = "Data", location = "West Europe", tags } = place;
  const id = `/subscriptions/${subscription}/resourceGroups/${group}/providers/${type}/${name}`;
  return { id, type, name, location, tags, properties };
}

export function server(name: string, place: Place = {}) {
  const properties = { fullyQualifiedDomainName: `${name}.invalid`, version: "16", state: "Ready" };
  return resource("Microsoft.DBforPostgreSQL/flexibleServers", name, place, properties);
}

export function machine(name: string, place: Place = {}, osType = "Linux") {
  return resource("Microsoft.Compute/virtualMachines", name, place, {
    vmId: randomUUID(),
    provisioningState: "Succeeded",
    storageProfile: { osDisk: { osType } },
  });
}

export class Azure {
  resources: ReturnType<typeof resource>[] = [];
  readonly stopped = new Set<string>();
  /** The name of the machine, for each script that was run. */
  readonly runs: string[] = [];
  private readonly operations = new Map<string, { polls: number; output: Promise<string> }>();

  constructor(private readonly folder: string) {}

  /** What stands for the machine's root folder. */
  rootOf(name: string): string {
    return join(this.folder, name);
  }

  async answer({ method, url, headers, body }: Call): Promise<Answer | undefined> {
    const path = decodeURI(url.pathname);
    if (!/^\/(subscriptions|operations)/.test(path)) return undefined;
    const isAllowed = headers.authorization === `Bearer entra:${url.origin}/.default`;
    if (!isAllowed || !url.searchParams.has("api-version")) return { status: 401 };
    if (path === "/subscriptions") {
      return page(url, [{ subscriptionId: SHOP }, { subscriptionId: LAB }]);
    }

    const operation = this.operations.get(path);
    const accepted = (location: string) => ({
      status: 202,
      headers: { location: url.origin + location + url.search, "retry-after": "0" },
    });
    if (operation?.polls === 0) return (operation.polls++, accepted(path));
    if (operation) return { body: { value: [{ message: await operation.output }] } };

    const vm = this.resources.find(({ id }) => id === dirname(path));
    if (vm && method === "POST") {
      const { commandId, script } = JSON.parse(body);
      if (commandId !== "RunShellScript") return { status: 400 };
      const location = `/operations/${this.runs.push(vm.name)}`;
      this.operations.set(location, { polls: 0, output: this.run(vm.name, script.join("\n")) });
      return accepted(location);
    }
    if (vm) {
      const code = `PowerState/${this.stopped.has(vm.name) ? "deallocated" : "running"}`;
      return { body: { statuses: [{ code }] } };
    }

    const [scope, type] = path.toLowerCase().split("/providers/");
    const within = this.resources.filter(({ id }) => id.toLowerCase().startsWith(`${scope}/`));
    if (within.length === 0 && scope.includes("/resourcegroups/")) {
      return { status: 404, body: { error: { code: "ResourceGroupNotFound" } } };
    }
    return page(
      url,
      within.filter((each) => each.type.toLowerCase() === type),
    );
  }

  /** The programs that would change this host only note how they were called. */
  private async run(name: string, script: string): Promise<string> {
    const root = this.rootOf(name);
    const bin = join(root, "bin");
    for (const path of [bin, join(root, "etc/systemd/system")])
      await mkdir(path, { recursive: true });
    for (const program of ["systemctl", "useradd", "chown", "npm", "postern"]) {
      const text = `#!/bin/sh\necho ${program} "$@" >>"$DESTDIR/calls"\n`;
      await writeFile(join(bin, program), text, { mode: 0o755 });
    }
    await writeFile(join(root, "script.sh"), script);
    const env = { DESTDIR: root, PATH: `${bin}:${process.env.PATH}` };
    const { stdout, stderr } = await promisify(execFile)("sh", ["script.sh"], { cwd: root, env });
    return `Enable succeeded: \n[stdout]\n${stdout}\n[stderr]\n${stderr}`;
  }
}

/** An empty page comes first, and then one item a page. */
function page(url: URL, items: object[]): Answer {
  const index = Number(url.searchParams.get("$skiptoken") ?? -1);
  const next = new URL(url);
  next.searchParams.set("$skiptoken", String(index + 1));
  const value = index < 0 ? [] : [items[index]];
  return { body: { value, nextLink: index + 1 < items.length ? next.href : null } };
}
