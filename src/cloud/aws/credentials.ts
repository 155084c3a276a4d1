import { fromNodeProviderChain, fromTemporaryCredentials } from "@aws-sdk/credential-providers";
import { cached, perObject } from "../../common/cached.js";
import { SECOND } from "../../common/duration.js";
import { Recent } from "../../common/recent.js";
import type { AwsIdentity } from "../../config/cloud-identities.js";

// Its notice about later releases of Node.js would break into the server's JSON log.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";

type Credentials = ReturnType<typeof fromTemporaryCredentials>;

export interface AwsPlace {
  readonly region: string;
  readonly assume_role_arn?: string;
  readonly external_id?: string;
}

export interface ClientSettings {
  region: string;
  endpoint: string | undefined;
  defaultsMode: "standard";
  requestHandler: { connectionTimeout: number; socketTimeout: number };
}

export function clientSettings({ endpoint }: AwsIdentity, region: string): ClientSettings {
  return {
    region,
    endpoint,
    // The "auto" mode, which the environment can ask for, would call the metadata service.
    defaultsMode: "standard",
    requestHandler: { connectionTimeout: 10 * SECOND, socketTimeout: 60 * SECOND },
  };
}

/** A reload makes a new identity, and so drops these. */
const providersOf = perObject(({ login }: AwsIdentity) => ({
  own: login === "default chain" ? fromNodeProviderChain() : () => Promise.resolve({ ...login }),
  assumed: new Recent<string, Credentials>(1000),
}));

/** The SDK keeps temporary credentials, and renews them before they lapse. */
export function credentialsFor(identity: AwsIdentity, place: AwsPlace): Credentials {
  const { region, assume_role_arn: RoleArn, external_id: ExternalId } = place;
  const { own, assumed } = providersOf(identity);
  if (RoleArn === undefined) return own;
  return cached(assumed, JSON.stringify([region, RoleArn, ExternalId]), () =>
    fromTemporaryCredentials({
      masterCredentials: own,
      params: { RoleArn, ExternalId, RoleSessionName: "postern" },
      clientConfig: clientSettings(identity, region),
    }),
  );
}
