import { own } from "../common/own.js";
import { isSettingKind, type Resource } from "./kinds.js";
import { ORIGIN_LABEL } from "./kinds/envelope.js";

export function originOf(resource: Resource): string | undefined {
  return own(resource.metadata.labels, ORIGIN_LABEL);
}

/** Labels the kinds that the config file can also set. */
export function withOrigin(resource: Resource, origin: string): Resource {
  if (resource.kind !== "db" && !isSettingKind(resource.kind)) return resource;
  const labels = { ...resource.metadata.labels, [ORIGIN_LABEL]: origin };
  return { ...resource, metadata: { ...resource.metadata, labels } };
}

/** A tool that manages a resource may say so. No one can claim the config file, the defaults or the cloud. */
export function withDynamicOrigin(resource: Resource): Resource {
  const claimed = originOf(resource) ?? "";
  return withOrigin(resource, ["terraform", "kubernetes"].includes(claimed) ? claimed : "dynamic");
}
