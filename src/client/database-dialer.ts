import type { TLSSocket } from "node:tls";
import { SECOND } from "../common/duration.js";
import { POSTGRES_ALPN } from "../contract/alpn.js";
import { hasPassed, type Credentials, type SignedIn } from "./credentials.js";
import { dialProxy, type Endpoint } from "./dial.js";
import { HeldProof } from "./mfa.js";
import { requestDatabaseCertificate, type DatabaseRoute } from "./signing.js";

/** Half of its minute, and counted by our own clock, which may differ from the proxy's by more. */
const MFA_CERTIFICATE_USE = 30 * SECOND;

interface IssuedCertificate {
  readonly cert: string;
  readonly expires: string;
}

/** Opens connections to one database through the proxy, on a certificate that is kept in memory. */
export class DatabaseDialer {
  private current:
    { readonly login: string; readonly issued: Promise<IssuedCertificate> } | undefined;
  private lastEndpoint: Endpoint | undefined;

  constructor(
    private readonly credentials: Credentials,
    private readonly route: DatabaseRoute,
    private readonly proof = new HeldProof(),
  ) {}

  /** Gets the certificate ready. Connections that come at once share one request for it. */
  async prepare(): Promise<Endpoint> {
    const signedIn = await this.credentials();
    const stale = this.current;
    let issued = await this.certificateFor(signedIn);
    if (hasPassed(issued.expires)) {
      if (this.current === stale) this.current = undefined;
      issued = await this.certificateFor(signedIn);
    }
    return (this.lastEndpoint = { ...signedIn, cert: issued.cert });
  }

  /** A connection that is ready for PostgreSQL's startup packet. */
  async dial(): Promise<TLSSocket> {
    return dialProxy(await this.prepare(), POSTGRES_ALPN);
  }

  /** A CancelRequest carries its own secret, so it needs no login and works after one has ended. */
  async dialForCancel(): Promise<TLSSocket> {
    const { address, cas } = await this.credentials().catch(
      () => this.lastEndpoint ?? this.prepare(),
    );
    return dialProxy({ address, cas }, POSTGRES_ALPN);
  }

  private certificateFor(signedIn: SignedIn): Promise<IssuedCertificate> {
    if (this.current?.login === signedIn.cert) return this.current.issued;
    const issued = requestDatabaseCertificate(signedIn, this.route, signedIn.key, this.proof).then(
      ({ cert, expires, with_mfa }) => ({
        cert,
        expires: with_mfa ? new Date(Date.now() + MFA_CERTIFICATE_USE).toISOString() : expires,
      }),
    );
    this.current = { login: signedIn.cert, issued };
    issued.catch(() => {
      if (this.current?.issued === issued) this.current = undefined;
    });
    return issued;
  }
}
