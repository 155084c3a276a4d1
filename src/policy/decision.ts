import type { Database } from "../resources/kinds.js";
import type { Provisioning } from "./reach.js";

export interface Target {
  readonly service: string;
  readonly dbUser: string;
  /** Empty means the database user's name, as in PostgreSQL. */
  readonly dbName: string;
  /** A subset of the person's `db_roles`. Empty or absent means all of them. */
  readonly dbRoles?: readonly string[];
  readonly replication: boolean;
}

export interface Allowed {
  readonly allowed: true;
  readonly role: string;
  readonly database: Database;
  /** These two are exactly what is sent to the database. */
  readonly dbUser: string;
  readonly dbName: string;
  readonly provisioning?: Provisioning;
}

export interface Refused {
  readonly allowed: false;
  readonly reason: string;
  readonly hint: string;
  /** The person cannot see this database, so the reason is not for them. */
  readonly isHidden?: boolean;
  /** The role and its field that decided, where one did. */
  readonly role?: string;
  readonly rule?: string;
}

export type Decision = Allowed | Refused;

export const SEE_LISTING = "See what you can reach with: postern db ls";

export function refused(reason: string, hint: string, more?: Partial<Refused>): Refused {
  return { allowed: false, reason, hint, ...more };
}
