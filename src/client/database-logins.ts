import { createPrivateKey } from "node:crypto";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { messageOf } from "../common/errors.js";
import { ensurePrivateFolder, writePrivateFile } from "../common/private-files.js";
import type { UserCertificate } from "../contract/certificates.js";
import { generateKeyPair } from "../pki/keys.js";
import { profileCredentials } from "./credentials.js";
import { libpqParameters, type DirectConnection } from "./direct-connection.js";
import { withLock } from "./lock.js";
import { HeldProof } from "./mfa.js";
import type { Profile } from "./profile.js";
import { readRecord, subfolders, writeRecord } from "./records.js";
import { withEntry, withoutEntry } from "./service-entries.js";
import { editServiceFile, serviceFilePath } from "./service-file.js";
import { requestDatabaseCertificate, type DatabaseRoute } from "./signing.js";

const RECORD = "database.json";

/** A route, and the names that a client should start with. */
export interface DatabaseTarget {
  readonly route: DatabaseRoute;
  readonly dbUser?: string;
  readonly dbName?: string;
}

export interface DatabaseLogin extends DatabaseTarget {
  readonly user: string;
  readonly expires: string;
  readonly withMfa?: boolean;
  /** The name of its entry in the service file. */
  readonly entry: string;
  /** Each service file that was given the entry. */
  readonly serviceFiles: readonly string[];
}

/** The certificates that `db login` keeps in a profile, and their service entries. */
export class DatabaseLogins {
  constructor(private readonly profile: Profile) {}

  async list(): Promise<DatabaseLogin[]> {
    const folders = await subfolders(join(this.profile.folder, "databases"));
    return (await Promise.all(folders.map(readLogin))).filter((login) => login !== undefined);
  }

  connection({ route, dbUser, dbName }: DatabaseTarget): DirectConnection {
    const folder = this.folderOf(route.service);
    return {
      name: route.service,
      ...this.profile.address,
      user: dbUser,
      database: dbName,
      ca: this.profile.caFile,
      cert: join(folder, "client.crt"),
      key: join(folder, "client.key"),
      jdbc_key: join(folder, "client.pk8"),
    };
  }

  async add(target: DatabaseTarget): Promise<DatabaseLogin> {
    const { privateKey } = await generateKeyPair();
    const signed = await this.sign(target.route, privateKey);
    const entry = `${signed.cluster_name}-${target.route.service}`.replace(
      /[^\p{L}\p{N}_.@-]/gu,
      "_",
    );
    const file = serviceFilePath();
    return withLock(this.profile.folder, async () => {
      const earlier = await readLogin(this.folderOf(target.route.service));
      const parameters = libpqParameters(this.connection(target));
      await editServiceFile(file, (text) => withEntry(text, entry, parameters));
      const serviceFiles = [...new Set([...(earlier?.serviceFiles ?? []), file])];
      return this.save({ ...target, entry, serviceFiles }, privateKey, signed);
    });
  }

  /** The key goes first, and even if a service file cannot be changed: then this gives a warning. */
  remove(login: DatabaseLogin): Promise<string[]> {
    return withLock(this.profile.folder, async () => {
      await rm(this.folderOf(login.route.service), { recursive: true, force: true });
      const warnings: string[] = [];
      const { cert } = this.connection(login);
      for (const file of login.serviceFiles) {
        await editServiceFile(file, (text) => withoutEntry(text, login.entry, cert)).catch(
          (error: unknown) => {
            warnings.push(`the entry [${login.entry}] was left in place: ${messageOf(error)}`);
          },
        );
      }
      return warnings;
    });
  }

  /** After a login: renews this user's certificates, and removes those of whoever came before. */
  async renewFor(user: string): Promise<string[]> {
    const warnings: string[] = [];
    let key: string | undefined;
    for (const login of await this.list()) {
      if (login.user !== user) {
        warnings.push(...(await this.remove(login)));
        continue;
      }
      // A certificate that needs MFA lasts a minute, and is not worth a prompt now.
      if (login.withMfa) continue;
      try {
        const privateKey = (key ??= (await generateKeyPair()).privateKey);
        const signed = await this.sign(login.route, privateKey, new HeldProof().stopAsking(""));
        await withLock(this.profile.folder, () => this.save(login, privateKey, signed));
      } catch (error) {
        warnings.push(
          `the certificate for ${login.route.service} was not renewed: ${messageOf(error)}`,
        );
      }
    }
    return warnings;
  }

  private async sign(
    route: DatabaseRoute,
    key: string,
    proof?: HeldProof,
  ): Promise<UserCertificate> {
    const signed = await requestDatabaseCertificate(
      await profileCredentials(this.profile)(),
      route,
      key,
      proof,
    );
    await this.profile.saveTrust(signed.host_cas);
    return signed;
  }

  private async save(
    details: Omit<DatabaseLogin, "user" | "expires">,
    key: string,
    { user, expires, cert, with_mfa }: UserCertificate,
  ): Promise<DatabaseLogin> {
    const login = { ...details, user, expires, withMfa: with_mfa !== undefined };
    const folder = this.folderOf(login.route.service);
    const files = this.connection(login);
    await ensurePrivateFolder(folder);
    await writePrivateFile(files.key, key);
    await writePrivateFile(
      files.jdbc_key,
      createPrivateKey(key).export({ type: "pkcs8", format: "der" }),
    );
    await writePrivateFile(files.cert, cert);
    await writeRecord(join(folder, RECORD), login);
    return login;
  }

  private folderOf(service: string): string {
    return join(this.profile.folder, "databases", fileNameFor(service));
  }
}

/** Safe as one part of a path, and distinct for each name even where file names ignore case. */
export function fileNameFor(name: string): string {
  return name.replace(/[^a-z0-9_.-]|^\.|\.$/gu, (mark) => `+${Buffer.from(mark).toString("hex")}`);
}

function readLogin(folder: string): Promise<DatabaseLogin | undefined> {
  const keys = ["route", "user", "expires", "entry", "serviceFiles"] as const;
  return readRecord<DatabaseLogin>(join(folder, RECORD), keys);
}
