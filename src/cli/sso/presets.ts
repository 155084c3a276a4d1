export interface Preset {
  /** The connector's fields that this provider decides. */
  readonly spec: Readonly<Record<string, unknown>>;
  /** Said on standard error. */
  readonly advice?: string;
}

export const PRESET_ALIASES: Readonly<Record<string, string>> = {
  ad: "entra-id",
  azure: "entra-id",
  entra: "entra-id",
};

export const OIDC_PRESETS: Readonly<Record<string, Preset>> = {
  okta: { spec: { display: "Okta", provider: "okta", scope: ["profile", "groups"] } },
  "entra-id": {
    // People can change their own email claim there, and some have none.
    spec: {
      display: "Microsoft",
      scope: ["profile"],
      username_claim: "preferred_username",
      prompt: "select_account",
    },
    advice: "Entra ID names groups by their object IDs, so map those.",
  },
  google: {
    spec: {
      display: "Google",
      issuer_url: "https://accounts.google.com",
      prompt: "select_account",
    },
    advice: "Google sends groups only with --google-acc and --google-admin. Its hd is the domain.",
  },
  gitlab: { spec: { display: "GitLab", issuer_url: "https://gitlab.com" } },
  adfs: { spec: { display: "Microsoft", scope: ["allatclaims"], username_claim: "upn" } },
};

export const SAML_PRESETS: Readonly<Record<string, Preset>> = {
  okta: { spec: { display: "Okta" } },
  "entra-id": {
    spec: { display: "Microsoft" },
    advice:
      "Entra ID's groups are in http://schemas.microsoft.com/ws/2008/06/identity/claims/groups.",
  },
  google: { spec: { display: "Google" } },
  adfs: {
    spec: { display: "Microsoft", provider: "adfs" },
    advice: "AD FS also needs the certificate from: postern saml export",
  },
  onelogin: { spec: { display: "OneLogin" } },
};
