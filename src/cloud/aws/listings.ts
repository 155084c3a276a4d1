import {
  paginateDescribeDBClusters,
  paginateDescribeDBInstances,
  RDSClient,
  type DBCluster,
  type DBInstance,
} from "@aws-sdk/client-rds";
import { formatAddress } from "../../common/address.js";
import type { AwsIdentity } from "../../config/cloud-identities.js";
import type { AwsMatcher } from "../../config/discovery-section.js";
import { compileLabelSelector } from "../../policy/labels.js";
import { MAX_PAGES, tooManyPages, type FoundDatabase, type CloudListing } from "../listing.js";
import { clientSettings, credentialsFor, type AwsPlace } from "./credentials.js";

const ENGINES = ["postgres", "aurora-postgresql"];
/** The SDK backs off between them, and for longer when it is throttled. */
const MAX_ATTEMPTS = 6;

interface Endpoint {
  readonly type: "instance" | "primary" | "reader" | "custom";
  readonly host: string | undefined;
  readonly port: number | undefined;
  readonly suffix: string;
}

export function awsListings(identity: AwsIdentity, matcher: AwsMatcher): CloudListing[] {
  const { assume_role_arn, external_id } = matcher;
  const hasTags = compileLabelSelector(matcher.tags);
  return matcher.regions.map((region) => ({
    provider: "aws",
    name: `rds in ${region}${assume_role_arn ? ` as ${assume_role_arn}` : ""}`,
    covers: ({ spec: { aws } }) =>
      aws?.region === region && aws.assume_role_arn === assume_role_arn,
    async list(signal) {
      const found = await listRegion(identity, { region, assume_role_arn, external_id }, signal);
      return { databases: found.filter(({ tags }) => hasTags(tags)) };
    },
  }));
}

async function listRegion(
  identity: AwsIdentity,
  place: AwsPlace,
  abortSignal: AbortSignal,
): Promise<FoundDatabase[]> {
  const client = new RDSClient({
    ...clientSettings(identity, place.region),
    credentials: credentialsFor(identity, place),
    retryMode: "standard",
    maxAttempts: MAX_ATTEMPTS,
  });
  const paging = { client, pageSize: 100 };
  // A paginator writes its marker into the input that it is given.
  const input = (): object => ({ Filters: [{ Name: "engine", Values: ENGINES }] });
  try {
    const instances = await collect(
      paginateDescribeDBInstances(paging, input(), { abortSignal }),
      (page) => page.DBInstances,
    );
    const clusters = await collect(
      paginateDescribeDBClusters(paging, input(), { abortSignal }),
      (page) => page.DBClusters,
    );
    return [
      ...instances.flatMap((instance) => ofInstance(instance, place)),
      ...clusters.flatMap((cluster) => ofCluster(cluster, place)),
    ];
  } finally {
    client.destroy();
  }
}

async function collect<Page, Item>(
  pages: AsyncIterable<Page>,
  itemsOf: (page: Page) => Item[] | undefined,
): Promise<Item[]> {
  const all: Item[][] = [];
  for await (const page of pages) {
    const items = itemsOf(page);
    // The SDK takes any XML for an answer, and an empty listing would remove databases.
    if (items === undefined) throw new Error("the answer of RDS is not a listing");
    if (all.push(items) > MAX_PAGES) throw tooManyPages();
  }
  return all.flat();
}

/** A cluster's instances are reached through the cluster's endpoints. */
function ofInstance(instance: DBInstance, place: AwsPlace): FoundDatabase[] {
  if (instance.DBClusterIdentifier || instance.DBInstanceStatus === "deleting") return [];
  const { Address: host, Port: port } = instance.Endpoint ?? {};
  const rds = { instance_id: instance.DBInstanceIdentifier, resource_id: instance.DbiResourceId };
  const endpoint: Endpoint = { type: "instance", host, port, suffix: "" };
  return databasesOf({ ...instance, arn: instance.DBInstanceArn, rds }, [endpoint], place);
}

function ofCluster(cluster: DBCluster, place: AwsPlace): FoundDatabase[] {
  if (cluster.Status === "deleting") return [];
  const { Port: port, DBClusterMembers: members = [], CustomEndpoints: custom = [] } = cluster;
  // With no reader, the reader endpoint leads to the writer.
  const reader = members.some((each) => !each.IsClusterWriter) ? cluster.ReaderEndpoint : undefined;
  const endpoints: Endpoint[] = [
    { type: "primary", host: cluster.Endpoint, port, suffix: "" },
    { type: "reader", host: reader, port, suffix: "-reader" },
    ...custom.map((host) => {
      return { type: "custom", host, port, suffix: `-custom-${host.replace(/\..*/, "")}` } as const;
    }),
  ];
  const rds = { cluster_id: cluster.DBClusterIdentifier, resource_id: cluster.DbClusterResourceId };
  return databasesOf({ ...cluster, arn: cluster.DBClusterArn, rds }, endpoints, place);
}

type Described = Pick<DBInstance, "Engine" | "EngineVersion" | "TagList"> & {
  arn: string | undefined;
  rds: { instance_id?: string; cluster_id?: string; resource_id?: string };
};

function databasesOf(
  { Engine: engine = "", EngineVersion, TagList = [], arn, rds }: Described,
  endpoints: readonly Endpoint[],
  place: AwsPlace,
): FoundDatabase[] {
  if (!ENGINES.includes(engine)) return [];
  const { region } = place;
  const account = arn?.split(":")[4] ?? "";
  const tags = Object.fromEntries(TagList.map(({ Key = "", Value = "" }) => [Key, Value]));
  const name = tags["teleport.dev/database_name"] || tags.TeleportDatabaseName;
  const base = name || (rds.instance_id ?? rds.cluster_id ?? "");
  const admin = tags["teleport.dev/db-admin"];
  const home = tags["teleport.dev/db-admin-default-database"];
  return endpoints.flatMap(({ type, host, port = 5432, suffix }) => {
    if (!host) return [];
    const found: FoundDatabase = {
      names: [base + suffix, `${base}${suffix}-${region}-${account}`],
      description: `${engine === "postgres" ? "RDS for" : "Aurora"} PostgreSQL in ${region}`,
      tags,
      facts: {
        "teleport.dev/cloud": "AWS",
        region,
        "account-id": account,
        engine,
        "engine-version": EngineVersion,
        "endpoint-type": type,
      },
      spec: {
        protocol: "postgres",
        uri: formatAddress({ host, port }),
        aws: { ...place, account_id: account, rds },
        admin_user: admin ? { name: admin, default_database: home } : undefined,
      },
    };
    return [found];
  });
}
