import { X509Certificate } from "node:crypto";
import type { Static, TArray, TObject, TString } from "@sinclair/typebox";
import { pemBlocks } from "../pki/pem.js";
import {
  checked,
  described,
  filledText,
  flag,
  list,
  object,
  optional,
  type Path,
} from "../resources/schema/fields.js";
import type {
  AwsIdentity,
  AzureIdentity,
  CloudIdentities,
  GcpIdentity,
} from "./cloud-identities.js";
import type { ConfigReader } from "./config-reader.js";

const ENTRA = "https://login.microsoftonline.com";

const word = optional(filledText());

const origin = checked(filledText(), (url, report) => {
  if (/^https:\/\/[^/@?#\s]+\/?$/.test(url) && URL.canParse(url)) return;
  report([], "is not an https address without a path", "Write it like https://api.example.com.");
});

function hosts(allowsWildcards: boolean): TArray<TString> {
  const host = checked(filledText(), (value, report) => {
    if (value.includes("*") && !allowsWildcards) {
      const cause = "a token of this provider opens every server, so a wildcard would give it away";
      report([], cause, "List each host.");
    } else if (!/^[\w.*-]+$|^[\da-f]*:[\da-f]*:[\da-f:.]*$/i.test(value)) {
      report([], "is not a host", "Give a name or an IP address, with no port.");
    }
  });
  const meaning = "The hosts that get tokens although their `db` resource came through the API";
  return described(list(host, { default: [] }), meaning + (allowsWildcards ? ". Takes `*`" : ""));
}

const common = {
  database_hosts: hosts(false),
  ca_cert_file: described(word, "The CAs of its database servers, in place of the usual"),
  endpoint: optional(origin, "An https address in place of the provider's API"),
};

const aws = object({
  ...common,
  // Its tokens are signed for one host.
  database_hosts: hosts(true),
  default_chain: optional(flag(), "Log in by the environment, a profile or the machine's role"),
  access_key_id: described(word, "Or log in with this key"),
  secret_access_key_file: described(word, "A file with that key's secret"),
  secret_access_key_env: described(word, "A variable, in place of that file"),
});

const gcp = object({
  ...common,
  default_chain: optional(flag(), "Log in by Application Default Credentials"),
  key_file: described(word, "Or log in with a service account's JSON key"),
});

const azure = object({
  ...common,
  managed_identity: optional(flag(), "Log in as the machine's managed identity"),
  tenant_id: optional(
    checked(filledText(), (id, report) => {
      if (!/^\w[\w.-]*$/.test(id)) report([], "is not a tenant", "Give its ID or its domain.");
    }),
    "Or log in to this tenant, with `client_id` and a secret or a federated token",
  ),
  client_id: described(word, "The application, or a user-assigned identity"),
  client_secret_file: described(word, "A file with the application's secret"),
  client_secret_env: described(word, "A variable, in place of that file"),
  federated_token_file: described(word, "A file with a federated token"),
  authority: optional(origin, "Where to log in", "https://login.microsoftonline.com"),
});

export const cloudSection = described(
  object(
    {
      aws: optional(aws, "For RDS and Aurora"),
      azure: optional(azure, "For Azure"),
      gcp: optional(gcp, "For Cloud SQL"),
    },
    { default: {} },
  ),
  "Who this process is to each provider. Without a section, its credentials are not used",
);

export async function readCloud(
  reader: ConfigReader,
  { aws, azure, gcp }: Static<typeof cloudSection>,
): Promise<CloudIdentities> {
  const read = async <Section extends Static<TObject<typeof common>>, Login>(
    name: string,
    section: Section,
    readLogin: (reader: ConfigReader, at: Path, section: Section) => Promise<Login>,
  ): Promise<Omit<AwsIdentity, "login"> & { login: Login }> => ({
    login: await readLogin(reader, ["cloud", name], section),
    databaseHosts: section.database_hosts.map((host) => host.toLowerCase()),
    authorities: await readAuthorities(reader, ["cloud", name], section.ca_cert_file),
    endpoint: section.endpoint && new URL(section.endpoint).origin,
  });
  return {
    aws: aws && (await read("aws", aws, readAwsLogin)),
    azure: azure && (await read("azure", azure, readAzureLogin)),
    gcp: gcp && (await read("gcp", gcp, readGcpLogin)),
  };
}

async function readAwsLogin(
  reader: ConfigReader,
  at: Path,
  { default_chain, access_key_id: accessKeyId, database_hosts, ...rest }: Static<typeof aws>,
): Promise<AwsIdentity["login"]> {
  const secretAccessKey = await reader.readSecret(at, "secret_access_key", rest);
  if (default_chain && !accessKeyId && !secretAccessKey) return "default chain";
  if (!default_chain && accessKeyId && secretAccessKey) return { accessKeyId, secretAccessKey };
  throw reader.problem(
    at,
    "needs one way to log in",
    "Give default_chain: true, or access_key_id with secret_access_key_file or secret_access_key_env.",
  );
}

async function readAzureLogin(
  reader: ConfigReader,
  at: Path,
  { managed_identity, database_hosts, ...section }: Static<typeof azure>,
): Promise<AzureIdentity["login"]> {
  const { tenant_id, client_id: clientId, federated_token_file: tokenFile } = section;
  const secret = await reader.readSecret(at, "client_secret", section);
  const [proof, second] = [
    ...(secret ? [{ secret }] : []),
    ...(tokenFile ? [{ federatedTokenFile: reader.resolve(tokenFile) }] : []),
  ];
  if (managed_identity && !proof) return { managed: true, clientId };
  if (!managed_identity && proof && !second && tenant_id && clientId) {
    const authority = new URL(tenant_id, section.authority ?? ENTRA).href;
    return { managed: false, clientId, authority, proof };
  }
  throw reader.problem(
    at,
    "needs one way to log in",
    "Give managed_identity: true, or tenant_id and client_id with one of client_secret_file, client_secret_env and federated_token_file.",
  );
}

async function readGcpLogin(
  reader: ConfigReader,
  at: Path,
  { default_chain = false, key_file }: Static<typeof gcp>,
): Promise<GcpIdentity["login"]> {
  if (default_chain === (key_file !== undefined)) {
    throw reader.problem(at, "needs one way to log in", "Give default_chain: true, or key_file.");
  }
  if (key_file === undefined) return "default chain";
  const field = [...at, "key_file"];
  const text = await reader.readNamedFile(field, key_file);
  try {
    const { client_email: email, private_key: key } = JSON.parse(text) as Record<string, unknown>;
    if (typeof email === "string" && typeof key === "string") return { email, key };
  } catch {
    // The parser's message would quote the key.
  }
  throw reader.problem(
    field,
    "the file is not the JSON key of a service account",
    "Make one with: gcloud iam service-accounts keys create",
  );
}

async function readAuthorities(
  reader: ConfigReader,
  at: Path,
  file: string | undefined,
): Promise<string[] | undefined> {
  if (file === undefined) return undefined;
  const field = [...at, "ca_cert_file"];
  const certificates = pemBlocks(await reader.readNamedFile(field, file), "CERTIFICATE");
  try {
    for (const each of certificates.length > 0 ? certificates : [""]) new X509Certificate(each);
  } catch {
    throw reader.problem(field, "the file is not certificates in PEM form", "Check the path.");
  }
  return certificates;
}
