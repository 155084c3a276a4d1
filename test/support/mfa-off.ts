import type { ApiClient } from "../../src/client/api-client.js";
import type { OneResource } from "../../src/contract/resources.js";

/** For tests of other things. A config file that fixes the setting must say `off` itself. */
export async function switchOffMfa(admin: ApiClient): Promise<void> {
  const path = "/v1/resources/cluster_auth_preference/cluster-auth-preference";
  const { resource } = await admin.request<OneResource>("GET", path);
  if (resource.metadata.labels?.["teleport.dev/origin"] !== "defaults") return;
  const content = "kind: cluster_auth_preference\nspec: { second_factor: off }";
  await admin.request("POST", "/v1/resources", { body: { files: [{ name: "mfa", content }] } });
}
