import type { ReleaseSource } from "../../updates/download.js";
import { ApiClient } from "../api-client.js";
import type { Endpoint } from "../dial.js";

export function clusterSource({ address, cas, serverName }: Endpoint): ReleaseSource {
  const api = new ApiClient({ address, cas, serverName });
  return (name, signal) => api.open("GET /v1/webapi/releases/:name", { name }, { signal });
}
