// Labels decide access, so an agent is trusted only as far as its token says.
import { parseAddress } from "../common/address.js";
import { PosternError } from "../common/errors.js";
import { own } from "../common/own.js";
import { quote } from "../common/suggest.js";
import type { TokenScope } from "../contract/agents.js";
import { cloudProviderOf, hostOf, isProvidersHost } from "../resources/cloud-provider.js";
import { compilePattern } from "../resources/expression/pattern.js";
import type { Database } from "../resources/kinds.js";
import { ORIGIN_LABEL } from "../resources/kinds/envelope.js";
import { compileLabelSelector } from "./labels.js";

const ADDRESS_PATTERN = /^(?:\[([0-9a-f:.*]+)\]|([\w.*-]+))(?::(\d{1,5}|\*))?$/i;

/** Throws if a pattern cannot be read. */
export function checkScope({ addresses = [], labels = {} }: TokenScope): void {
  for (const address of addresses) compileAddress(address);
  for (const pattern of Object.values(labels).flat()) compilePattern(pattern);
  if (Object.keys(labels).some((key) => key === "" || key.includes("*"))) {
    throw new PosternError(
      "invalid_input",
      "a label's key is empty or holds *",
      "Name each label, as in env=dev or team=*. To allow any labels, give none.",
    );
  }
}

/** Why the agent may not register this database of its own config file, if that is so. */
export function faultInOffer(scope: TokenScope, database: Database): string | undefined {
  const { tls = {} } = database.spec;
  if (choosesAuthority(database) && !scope.allow_ca) {
    return "it chooses its own CA, which needs a token made with --allow-ca";
  }
  if (tls.server_name && !allowsAddress(scope, database, tls.server_name)) {
    return `the agent's token does not allow the server name ${quote(tls.server_name)}`;
  }
  const stray = Object.keys(database.metadata.labels ?? {}).find(
    (key) => key !== ORIGIN_LABEL && own(scope.labels, key) === undefined,
  );
  if (scope.labels !== undefined && stray !== undefined) {
    return `the agent's token does not allow the label ${quote(stray)}`;
  }
  return faultInCarrying(scope, database);
}

/** Why the agent may not carry this database, whoever wrote it, if that is so. */
export function faultInCarrying(scope: TokenScope, database: Database): string | undefined {
  const { uri, tls } = database.spec;
  // With no check of the name, the agent could pass one database off as another.
  if ((tls?.mode === "insecure" || tls?.mode === "verify-ca") && !scope.allow_insecure) {
    return `tls.mode ${tls.mode} needs a token made with --allow-insecure`;
  }
  if (!allowsAddress(scope, database)) return `the agent's token does not allow the address ${uri}`;
  for (const [key, patterns] of Object.entries(scope.labels ?? {})) {
    if (!compileLabelSelector({ [key]: patterns })(database.metadata.labels)) {
      return `the agent's token needs the label ${quote(key)} to be ${patterns.map((each) => quote(each)).join(" or ")}`;
    }
  }
  return undefined;
}

/** To name a provider is to choose its CAs, and Azure's are the public ones. */
function choosesAuthority(database: Database): boolean {
  const { ca_cert, trust_system_cert_pool, server_name } = database.spec.tls ?? {};
  if (ca_cert || trust_system_cert_pool) return true;
  const provider = cloudProviderOf(database);
  return provider !== undefined && !isProvidersHost(provider, server_name || hostOf(database));
}

function allowsAddress({ addresses }: TokenScope, { spec }: Database, name?: string): boolean {
  const { host, port } = parseAddress(spec.uri, 5432);
  return addresses?.some((pattern) => compileAddress(pattern)(name ?? host, port)) ?? true;
}

function compileAddress(pattern: string): (host: string, port: number) => boolean {
  const [, ipv6, name = ipv6, fixedPort = "*"] = ADDRESS_PATTERN.exec(pattern) ?? [];
  if (name === undefined || Number(fixedPort) > 65535) {
    throw new PosternError(
      "invalid_input",
      "an address is not of the form HOST or HOST:PORT",
      "Write it like db.example.com:5432, *.example.com or 10.0.1.*.",
    );
  }
  const matches = compilePattern(name.toLowerCase());
  return (host, port) =>
    matches(host.toLowerCase()) && (fixedPort === "*" || Number(fixedPort) === port);
}
