import { createPublicKey } from "node:crypto";
import { rm } from "node:fs/promises";
import { DAY, HOUR } from "../common/duration.js";
import type { Logger } from "../common/logger.js";
import { writePrivateFile } from "../common/private-files.js";
import type { Authorities } from "../identity/authorities.js";
import { adminIdentityPath, formatIdentityFile } from "../pki/identity-file.js";
import { generateServerKey } from "../pki/x509.js";

/** No user can have this name, since a name cannot hold a slash. */
const NAME = "local/admin";

/** Keeps the local administrator's identity in the data folder. The result takes it away again. */
export async function keepLocalAdministrator(options: {
  dataDir: string;
  address: string;
  authorities: Authorities;
  logger: Logger;
}): Promise<() => Promise<void>> {
  const { authorities, logger } = options;
  const path = adminIdentityPath(options.dataDir);
  const write = async (): Promise<void> => {
    const key = await generateServerKey();
    const issued = new Date();
    const expires = new Date(issued.getTime() + DAY);
    const cert = authorities.issueUserCertificate(
      { user: NAME, kind: "system", issued, expires, accessRequests: [] },
      createPublicKey(key),
    );
    const cas = authorities.trusted("host");
    await writePrivateFile(path, formatIdentityFile({ proxy: options.address, key, cert, cas }));
  };

  let writing = write();
  await writing;
  const renew = (): Promise<void> =>
    (writing = writing.then(write).catch((error: unknown) => {
      logger.error({ err: error }, "cannot renew the local administrator's identity");
    }));
  const timer = setInterval(() => void renew(), HOUR).unref();
  authorities.onRotation(renew);
  return async () => {
    clearInterval(timer);
    await writing;
    await rm(path, { force: true });
  };
}
