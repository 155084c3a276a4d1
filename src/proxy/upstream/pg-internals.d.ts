// pg exports its SCRAM and MD5 code, but its typings do not cover them.

declare module "pg/lib/crypto/sasl.js" {
  import type { TLSSocket } from "node:tls";

  interface Exchange {
    readonly mechanism: string;
    readonly response: string;
  }
  const sasl: {
    startSession(mechanisms: string[], stream: TLSSocket): Exchange;
    continueSession(
      exchange: Exchange,
      password: string,
      data: string,
      stream: TLSSocket,
    ): Promise<void>;
    finalizeSession(exchange: Exchange, data: string): void;
  };
  export default sasl;
}

declare module "pg/lib/crypto/utils.js" {
  const utils: {
    postgresMd5PasswordHash(user: string, password: string, salt: Buffer): Promise<string>;
  };
  export default utils;
}
