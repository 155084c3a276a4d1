/** What a certificate or a web session says. Roles, traits and locks are looked up afresh. */
export interface Identity {
  readonly user: string;
  /** As `personId` gives it. The local administrator has none, nor has what release 0.1.0 issued. */
  readonly personId?: string;
  /** `system` is the local administrator, who passes every rule and reaches no database. */
  readonly kind: "human" | "system";
  readonly expires: Date;
  /** To the millisecond and not backdated: it must not lie before the user's creation. */
  readonly issued: Date;
  readonly impersonator?: string;
  readonly impersonatorId?: string;
  /** Under impersonation only: the roles that stand in for the user's own. */
  readonly roles?: readonly string[];
  readonly accessRequests: readonly string[];
  /** The second factor that was shown at login, for locks on a device. */
  readonly mfaDevice?: string;
  /** The second factor that was shown for this one database, and when its login ends (RFC 3339). */
  readonly sessionMfa?: { readonly device: string; readonly deadline: string };
  /** Signed by the local administrator, as for a program. */
  readonly signedLocally?: boolean;
  readonly pinnedIp?: string;
  readonly route?: DatabaseRoute;
}

/** The database that a certificate is for. A value that is set is pinned. */
export interface DatabaseRoute {
  readonly service: string;
  readonly dbUser?: string;
  readonly dbName?: string;
  readonly dbRoles?: readonly string[];
}
