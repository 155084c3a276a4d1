import { formatAddress, parseAddress } from "../common/address.js";
import type { Database } from "../resources/kinds.js";
import { originOf } from "../resources/origin.js";
import type { KeysOf } from "./events/types.js";

/** What `db.create` and `db.update` say of the database. */
export function databaseKeys(
  database: Database,
): Pick<KeysOf<"db.create">, "db_protocol" | "db_uri" | "db_labels" | "db_origin"> {
  return {
    db_protocol: database.spec.protocol,
    db_uri: formatAddress(parseAddress(database.spec.uri, 5432)),
    db_labels: database.metadata.labels,
    db_origin: originOf(database),
  };
}
