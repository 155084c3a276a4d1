// What `sso configure` prints.
import { PosternError } from "../../common/errors.js";
import { decodeText } from "../../common/text-file.js";
import { CALLBACK_PATHS, type ConnectorKind } from "../../resources/kinds/connector-fields.js";
import { certificatesIn } from "../../resources/kinds/saml.js";
import { checkResource } from "../../resources/parse.js";
import { toYaml } from "../../resources/print.js";
import type { Command } from "../lib/command.js";
import { connectApi } from "../lib/connect.js";
import { usageError } from "../lib/failure.js";
import { note, write } from "../lib/output.js";
import { ask } from "../lib/prompt.js";
import { readOne } from "../resources/files.js";
import type { Preset } from "./presets.js";

export interface MappingFlag {
  readonly key: string;
  readonly value: string;
  readonly roles: string[];
}

export interface ConfigureFlags {
  name?: string;
  display?: string;
  preset?: string;
  id?: string;
  secretFile?: string;
  redirectUrl?: string;
  issuerUrl?: string;
  scope?: string[];
  usernameClaim?: string;
  prompt?: string;
  acr?: string;
  googleAcc?: string;
  googleAdmin?: string;
  entityDescriptor?: string;
  acs?: string;
  audience?: string;
  serviceProviderIssuer?: string;
  issuer?: string;
  sso?: string;
  certFile?: string;
  singleLogoutUrl?: string;
  allowIdpInitiated?: boolean;
  endpointUrl?: string;
  apiEndpointUrl?: string;
}

type Spec = Record<string, unknown>;

const SPECS = { oidc: oidcSpec, saml: samlSpec, github: githubSpec };

export async function printConnector(
  kind: ConnectorKind,
  flags: ConfigureFlags,
  mappings: MappingFlag[],
  preset: Preset | undefined,
  command: Command,
): Promise<void> {
  const name = flags.name ?? flags.preset ?? kind;
  const path = CALLBACK_PATHS[kind] + (kind === "saml" ? `/${encodeURIComponent(name)}` : "");
  const returnUrl = flags.acs ?? flags.redirectUrl ?? (await atPublicAddress(path, command));
  const given = {
    display: flags.display,
    [kind === "saml" ? "acs" : "redirect_url"]: returnUrl,
    ...(await SPECS[kind](flags, mappings, preset?.spec ?? {})),
  };
  const chosen = Object.entries(given).filter(([, value]) => value !== undefined);
  const spec = { ...preset?.spec, ...Object.fromEntries(chosen) };
  await write(toYaml([checkResource({ kind, metadata: { name }, spec })]));

  const shown = returnUrl ?? `https://PUBLIC-ADDRESS${CALLBACK_PATHS[kind]}`;
  note(`Give the provider this ${kind === "saml" ? "ACS" : "redirect"} URL: ${shown}`);
  if (preset?.advice) note(preset.advice);
}

async function oidcSpec(
  flags: ConfigureFlags,
  mappings: MappingFlag[],
  preset: Spec,
): Promise<Spec> {
  if ((flags.issuerUrl ?? preset.issuer_url) === undefined) {
    throw usageError("the provider is not named", "Give --issuer-url.");
  }
  return {
    issuer_url: flags.issuerUrl,
    client_id: flags.id,
    client_secret: await secretOf(flags),
    scope: flags.scope && [...new Set([preset.scope ?? [], flags.scope].flat())],
    claims_to_roles: mappings.map(({ key, ...rest }) => ({ claim: key, ...rest })),
    username_claim: flags.usernameClaim,
    prompt: flags.prompt,
    acr_values: flags.acr,
    google_service_account: flags.googleAcc && (await readText(flags.googleAcc)),
    google_admin_email: flags.googleAdmin,
  };
}

async function samlSpec(flags: ConfigureFlags, mappings: MappingFlag[]): Promise<Spec> {
  const { entityDescriptor: descriptor, issuer, sso, certFile } = flags;
  if (descriptor === undefined && !(issuer && sso && certFile)) {
    const hint = "Give --entity-descriptor, or all of --issuer, --sso and --cert-file.";
    throw usageError("the provider is not named", hint);
  }
  const isUrl = /^https?:\/\//i.test(descriptor ?? "");
  const isFile = descriptor !== undefined && !isUrl && !descriptor.trimStart().startsWith("<");
  return {
    audience: flags.audience,
    service_provider_issuer: flags.serviceProviderIssuer,
    attributes_to_roles: mappings.map(({ key, ...rest }) => ({ name: key, ...rest })),
    [isUrl ? "entity_descriptor_url" : "entity_descriptor"]: isFile
      ? await readText(descriptor)
      : descriptor,
    issuer,
    sso,
    cert: certFile && (await readCertificates(certFile)),
    single_logout_url: flags.singleLogoutUrl,
    allow_idp_initiated: flags.allowIdpInitiated,
  };
}

async function githubSpec(flags: ConfigureFlags, mappings: MappingFlag[]): Promise<Spec> {
  return {
    display: flags.display ?? "GitHub",
    client_id: flags.id,
    client_secret: await secretOf(flags),
    endpoint_url: flags.endpointUrl,
    api_endpoint_url: flags.apiEndpointUrl,
    teams_to_roles: mappings.map(({ key, value, roles }) => ({
      organization: key,
      team: value,
      roles,
    })),
  };
}

/** With no cluster to ask, the field is left out, and the server fills in its own address. */
async function atPublicAddress(path: string, command: Command): Promise<string | undefined> {
  try {
    const api = await connectApi(command);
    const { public_addr } = await api.call("GET /v1/webapi/ping");
    return new URL(path, `https://${public_addr}`).href;
  } catch (error) {
    if (error instanceof PosternError && error.code !== "usage") return undefined;
    throw error;
  }
}

async function secretOf({ secretFile }: ConfigureFlags): Promise<string> {
  if (secretFile !== undefined) return readText(secretFile);
  return ask("Client secret:", "Give it with --secret-file.", true);
}

async function readText(path: string): Promise<string> {
  return decodeText((await readOne(path)).bytes).replace(/\r\n?/g, "\n");
}

/** Windows exports a certificate as DER unless told otherwise. */
async function readCertificates(path: string): Promise<string> {
  const { bytes } = await readOne(path);
  const found = [decodeText(bytes), Buffer.from(bytes).toString("base64")].flatMap(certificatesIn);
  if (found.length > 0) return found.join("");
  throw new PosternError("invalid_input", `${path} holds no certificate`, "Give PEM or DER.");
}
