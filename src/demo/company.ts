import { readFile } from "node:fs/promises";
import type { ApiClient } from "../client/api-client.js";
import { packagePath } from "../common/package.js";
import { certificateRequest } from "../pki/certificate-request.js";
import { generateKeyPair } from "../pki/keys.js";
import { joinPem } from "../pki/pem.js";
import { Postgres } from "./postgres.js";

/** The database's name, both in postern and in PostgreSQL. */
export const DATABASE = "larkspur";
const ADMIN_USER = "postern-admin";

/** A PostgreSQL that accepts only postern's certificates, as a real one should be set up. */
export async function startDatabase(admin: ApiClient): Promise<Postgres> {
  const { privateKey: key } = await generateKeyPair();
  const request = { csr: certificateRequest(key), hosts: ["127.0.0.1"] };
  const signed = await admin.call("POST /v1/certificates/database-server", request);
  return Postgres.start({
    tls: { cert: signed.cert, key, ca: joinPem(signed.db_client_cas) },
    hba: ["hostssl all all 127.0.0.1/32 cert"],
  });
}

/** Fills the database, and gives postern the database and the company's roles. */
export async function foundCompany(admin: ApiClient, postgres: Postgres): Promise<void> {
  await postgres.sql(`CREATE ROLE larkspur_owner;
    CREATE ROLE "${ADMIN_USER}" LOGIN CREATEROLE IN ROLE larkspur_owner`);
  await postgres.sql(`CREATE DATABASE ${DATABASE} OWNER larkspur_owner`);
  await postgres.sql(await readAsset("company.sql"), DATABASE);

  const database = {
    kind: "db",
    version: "v3",
    metadata: {
      name: DATABASE,
      description: "Sales, inventory and HR of Larkspur Tea",
      labels: { env: "demo", region: "eu-west" },
    },
    spec: {
      protocol: "postgres",
      uri: `127.0.0.1:${postgres.port}`,
      admin_user: { name: ADMIN_USER, default_database: DATABASE },
    },
  };
  const files = [
    { name: "database.json", content: JSON.stringify(database) },
    { name: "policy.yaml", content: await readAsset("policy.yaml") },
  ];
  await admin.call("POST /v1/resources", { files });
}

function readAsset(name: string): Promise<string> {
  return readFile(packagePath(`dist/demo/${name}`), "utf8");
}
