import type { AccessThrough } from "./arrival.js";

export interface LiveSession {
  readonly sid: string;
  readonly user: string;
  /** A server of release 0.1.0 lists none. */
  readonly personId?: string;
  readonly impersonator?: string;
  readonly dbService: string;
  readonly dbName: string;
  readonly dbUser: string;
  readonly accessThrough: AccessThrough;
  readonly remoteAddress: string;
  readonly started: Date;
  readonly statements: number;
  /** It is closed, and the database has not confirmed that its work is over. */
  readonly ending?: boolean;
}
