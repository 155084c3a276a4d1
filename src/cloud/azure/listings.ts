import { formatAddress } from "../../common/address.js";
import { perObject } from "../../common/cached.js";
import type { AzureIdentity } from "../../config/cloud-identities.js";
import type { AzureMatcher } from "../../config/discovery-section.js";
import { compileLabelSelector } from "../../policy/labels.js";
import type { Database } from "../../resources/kinds.js";
import type { FoundDatabase, FoundMachine, CloudListing, Tags } from "../listing.js";
import { ArmError, ResourceManager } from "./resource-manager.js";

const COMPUTE_VERSION = "api-version=2024-07-01";
const LISTINGS = {
  postgres: "providers/Microsoft.DBforPostgreSQL/flexibleServers?api-version=2024-08-01",
  vm: `providers/Microsoft.Compute/virtualMachines?${COMPUTE_VERSION}`,
};

interface ArmResource<Properties> {
  id: string;
  name: string;
  location: string;
  tags?: Tags | null;
  properties?: Properties;
}

type Server = ArmResource<{
  fullyQualifiedDomainName?: string;
  state?: string;
  version?: string;
  replicationRole?: string;
}>;

type Machine = ArmResource<{
  vmId?: string;
  provisioningState?: string;
  storageProfile?: { osDisk?: { osType?: string } };
}>;

const managerOf = perObject((identity: AzureIdentity) => new ResourceManager(identity));

export function azureListings(identity: AzureIdentity, matcher: AzureMatcher): CloudListing[] {
  const arm = managerOf(identity);
  const within = (subscriptions: readonly string[]): CloudListing[] =>
    subscriptions.flatMap((id) => subscriptionListings(arm, matcher, id));
  if (!matcher.subscriptions.includes("*")) return within(matcher.subscriptions);
  const all: CloudListing = {
    provider: "azure",
    name: "subscriptions",
    covers: (database) => matcher.types.includes("postgres") && isBelow(database, "/subscriptions"),
    async list(signal) {
      type Subscription = { subscriptionId: string; state?: string };
      const found = await arm.list<Subscription>("/subscriptions?api-version=2022-12-01", signal);
      const live = found.filter(({ state }) => state !== "Deleted");
      return { listings: within(live.map(({ subscriptionId }) => subscriptionId)) };
    },
  };
  return [all];
}

/** Named groups are listed one by one, so that rights on those alone will do. */
function subscriptionListings(
  arm: ResourceManager,
  matcher: AzureMatcher,
  id: string,
): CloudListing[] {
  const subscription = `/subscriptions/${id}`;
  const scopes = matcher.resource_groups.includes("*")
    ? [subscription]
    : matcher.resource_groups.map((group) => `${subscription}/resourceGroups/${group}`);
  const hasTags = compileLabelSelector(matcher.tags);
  const regions = matcher.regions.map(regionName);
  const matches = ({ location, tags }: ArmResource<unknown>): boolean =>
    (regions.includes("*") || regions.includes(regionName(location))) && hasTags(tags ?? {});

  return scopes.flatMap((scope) =>
    matcher.types.map((type): CloudListing => ({
      provider: "azure",
      name: `${type} in ${scope}`,
      covers: (database) => type === "postgres" && isBelow(database, scope),
      async list(signal) {
        const listed = await arm
          .list<Server & Machine>(`${encodeURI(scope)}/${LISTINGS[type]}`, signal)
          .catch((error: unknown) => {
            // A group need not be in each of the subscriptions.
            if (error instanceof ArmError && error.code === "ResourceGroupNotFound") return [];
            throw error;
          });
        const found = listed.filter(matches);
        return type === "postgres"
          ? { databases: found.flatMap(databaseOf) }
          : { machines: found.flatMap((each) => machineOf(arm, each, matcher)) };
      },
    })),
  );
}

/** Azure's IDs and names ignore case, and it does not keep theirs. */
function isBelow({ spec }: Database, scope: string): boolean {
  return spec.azure?.resource_id?.toLowerCase().startsWith(`${scope.toLowerCase()}/`) === true;
}

/** Some of Azure's services say `West Europe`, and others `westeurope`. */
function regionName(location: string): string {
  return location.replaceAll(" ", "").toLowerCase();
}

function placeOf({
  id,
  location,
}: ArmResource<unknown>): Pick<FoundMachine, "subscription" | "resourceGroup" | "region"> {
  const [, , subscription = "", , resourceGroup = ""] = id.toLowerCase().split("/");
  return { subscription, resourceGroup, region: regionName(location) };
}

function databaseOf(server: Server): FoundDatabase[] {
  const { id, name, properties = {} } = server;
  const { fullyQualifiedDomainName: host, state, version, replicationRole = "" } = properties;
  if (!host || state === "Dropping") return [];
  const { subscription, resourceGroup, region } = placeOf(server);
  const tags = server.tags ?? {};
  const chosenName = tags.TeleportDatabaseName || name;
  return [
    {
      names: [chosenName, `${chosenName}-${region}-${resourceGroup}`],
      description: `Azure Database for PostgreSQL in ${region}`,
      tags,
      facts: {
        "teleport.dev/cloud": "Azure",
        region,
        "subscription-id": subscription,
        "resource-group": resourceGroup,
        "engine-version": version,
        "endpoint-type": replicationRole.endsWith("Replica") ? "reader" : "primary",
      },
      spec: {
        protocol: "postgres",
        uri: formatAddress({ host, port: 5432 }),
        azure: { name, resource_id: id, is_flexi_server: true },
      },
    },
  ];
}

function machineOf(arm: ResourceManager, vm: Machine, { install }: AzureMatcher): FoundMachine[] {
  const { vmId, provisioningState, storageProfile } = vm.properties ?? {};
  const isLinux = storageProfile?.osDisk?.osType === "Linux";
  if (!vmId || !isLinux || provisioningState !== "Succeeded") return [];
  const url = (action: string): string => `${encodeURI(vm.id)}/${action}?${COMPUTE_VERSION}`;
  type Statuses = { code?: string; message?: string }[];
  return [
    {
      id: vmId.toLowerCase(),
      name: vm.name,
      resourceId: vm.id,
      ...placeOf(vm),
      install,
      async isRunning(signal) {
        const view = await arm.get<{ statuses?: Statuses }>(url("instanceView"), signal);
        return view.statuses?.some(({ code }) => code === "PowerState/running") === true;
      },
      async run(script, signal) {
        const command = { commandId: "RunShellScript", script: script.split("\n") };
        const { value } = await arm.act<{ value?: Statuses }>(url("runCommand"), command, signal);
        const [output = "", ...errors] = (value?.[0]?.message ?? "").split("\n[stderr]\n");
        return { stdout: output.replace(/^.*?\[stdout\]\n/s, ""), stderr: errors.join("\n") };
      },
    },
  ];
}
