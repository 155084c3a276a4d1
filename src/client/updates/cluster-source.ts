import type { Found } from "../../contract/updates.js";
import type { ReleaseSource } from "../../updates/download.js";
import { ApiClient } from "../api-client.js";
import type { Endpoint } from "../dial.js";

export function clusterSource({ address, cas, serverName }: Endpoint): ReleaseSource {
  const api = new ApiClient({ address, cas, serverName });
  return (name, signal) => api.open("GET /v1/webapi/releases/:name", { name }, { signal });
}

export function findAt(endpoint: Endpoint): Promise<Found> {
  return new ApiClient(endpoint).call("GET /v1/webapi/find");
}
