// The `cloud` section of a config file, with its files read in: who this process is to each provider.

interface ProviderSettings {
  /** The hosts that get tokens although their db resource came through the API. */
  readonly databaseHosts: readonly string[];
  /** The CAs of its database servers, in place of the usual ones. */
  readonly authorities?: readonly string[];
  /** In place of the provider's own API. */
  readonly endpoint?: string;
}

export interface AwsIdentity extends ProviderSettings {
  readonly login: { accessKeyId: string; secretAccessKey: string } | "default chain";
}

export interface GcpIdentity extends ProviderSettings {
  readonly login: { email: string; key: string } | "default chain";
}

export interface AzureIdentity extends ProviderSettings {
  readonly login:
    | { managed: true; clientId?: string }
    | {
        managed: false;
        clientId: string;
        /** With the tenant. */
        authority: string;
        proof: { secret: string } | { federatedTokenFile: string };
      };
}

export interface CloudIdentities {
  readonly aws?: AwsIdentity;
  readonly azure?: AzureIdentity;
  readonly gcp?: GcpIdentity;
}
