import { createPublicKey } from "node:crypto";
import { createSecureContext, type SecureContext, type SecureContextOptions } from "node:tls";
import { DAY } from "../common/duration.js";
import type { Authorities } from "../identity/authorities.js";

const LIFETIME = 30 * DAY;

interface Issued {
  /** For HTTPS. */
  readonly options: SecureContextOptions;
  /** For PostgreSQL's protocol. */
  readonly context: SecureContext;
  readonly time: number;
}

/** The proxy's own certificate. Its key lives in memory alone. */
export class HostCertificate {
  private issued?: Issued;

  constructor(
    private readonly authorities: Authorities,
    private readonly key: string,
    private readonly hosts: () => string[],
  ) {
    authorities.onRotation(() => this.renew());
  }

  /** Renewed when it is asked for, so that no timer can be missed while a machine sleeps. */
  current(): Issued {
    const age = Date.now() - (this.issued?.time ?? 0);
    // After the clock was set back, it would not be valid yet.
    if (this.issued === undefined || age < 0 || age > LIFETIME / 2) this.issued = this.issue();
    return this.issued;
  }

  renew(): void {
    this.issued = undefined;
  }

  private issue(): Issued {
    const { cert, issuer } = this.authorities.issueServerCertificate("host", {
      publicKey: createPublicKey(this.key),
      hosts: this.hosts(),
      expires: new Date(Date.now() + LIFETIME),
    });
    const options: SecureContextOptions = {
      key: this.key,
      // With the CA, whose fingerprint a first login shows.
      cert: cert + issuer,
      ca: this.authorities.trusted("user"),
      minVersion: "TLSv1.2",
      sessionIdContext: "postern",
    };
    // A driver has the CA already, and would spend time on reading it again.
    return { options, context: createSecureContext({ ...options, cert }), time: Date.now() };
  }
}
