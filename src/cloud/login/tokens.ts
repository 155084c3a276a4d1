// A provider's token stands in for a password. Its SDK is loaded when the first one is wanted.
import { SECOND } from "../../common/duration.js";
import { PosternError } from "../../common/errors.js";
import type { CloudIdentities } from "../../config/cloud-identities.js";
import { cloudProviderOf, hostOf } from "../../resources/cloud-provider.js";
import type { Database } from "../../resources/kinds.js";
import { causeOf } from "../failures.js";
import { untilAborted } from "../until-aborted.js";
import { requireTokenDestination } from "./trust.js";

const TIME_LIMIT = 15 * SECOND;

/** `identities` is from the config file of the calling process. Send the token only over verified TLS. */
export async function cloudToken(
  database: Database,
  dbUser: string,
  identities: CloudIdentities,
): Promise<string> {
  const timeLimit = AbortSignal.timeout(TIME_LIMIT);
  try {
    return await untilAborted(mint(database, dbUser, identities), timeLimit);
  } catch (error) {
    if (error instanceof PosternError) throw error;
    const cause = timeLimit.aborted ? `no answer within ${TIME_LIMIT / SECOND} s` : causeOf(error);
    throw new PosternError(
      "database_refused",
      `the cloud provider gave no token for database "${database.metadata.name}": ${cause}`,
      "An administrator has to check the credentials in the config file's cloud section, and their rights.",
    );
  }
}

async function mint(database: Database, user: string, all: CloudIdentities): Promise<string> {
  switch (cloudProviderOf(database)) {
    case "aws": {
      const identity = requireTokenDestination(database, "aws", all);
      return (await import("../aws/token.js")).rdsToken(identity, database, user);
    }
    case "azure": {
      const identity = requireTokenDestination(database, "azure", all);
      return (await import("../azure/token.js")).postgresToken(identity, database);
    }
    case "gcp": {
      const identity = requireTokenDestination(database, "gcp", all);
      return (await import("../gcp/token.js")).cloudSqlToken(identity, user);
    }
    case undefined:
      throw new Error("it is not a managed database");
  }
}

/** The gateway of Azure's Single Server routes by a suffix of the user's name, and takes it off. */
export function cloudLoginName(database: Database, dbUser: string): string {
  const { name, resource_id = "", is_flexi_server } = database.spec.azure ?? {};
  const isSingle = is_flexi_server === false || /DBforPostgreSQL\/servers\//i.test(resource_id);
  if (!isSingle || cloudProviderOf(database) !== "azure") return dbUser;
  return `${dbUser}@${name ?? hostOf(database).replace(/\..*/, "")}`;
}
