import { PosternError } from "../common/errors.js";
import { quote, suggest } from "../common/suggest.js";
import { formatId, idOf, type Resource, type ResourceOf } from "./kinds.js";
import { CONNECTOR_KINDS, type ConnectorKind } from "./kinds/connector-fields.js";
import { teamMappings } from "./kinds/github.js";
import type { ResourceView } from "./view.js";

export type Connector = ResourceOf<ConnectorKind>;

export function isConnector(resource: Resource): resource is Connector {
  return CONNECTOR_KINDS.some((kind) => kind === resource.kind);
}

export function listConnectors(view: ResourceView): Connector[] {
  return CONNECTOR_KINDS.flatMap((kind): readonly Connector[] => view.list(kind));
}

/** The roles that a connector's mapping names outright, with no capture. */
export function writtenRoles({ kind, spec }: Connector): string[] {
  const mappings =
    kind === "github"
      ? teamMappings(spec)
      : kind === "oidc"
        ? spec.claims_to_roles
        : spec.attributes_to_roles;
  return [...new Set(mappings.flatMap(({ roles }) => roles))].filter((role) => !role.includes("$"));
}

/** By `NAME`, or by `KIND/NAME` where two kinds share a name. */
export function findConnector(view: ResourceView, reference: string): Connector {
  const all = listConnectors(view);
  const [found, other] = all.filter((each) =>
    [each.metadata.name, formatId(idOf(each))].includes(reference),
  );
  if (found === undefined) {
    const names = all.map(({ metadata }) => metadata.name);
    const hint = names.length > 0 ? suggest(reference, names) : "This cluster has none.";
    throw new PosternError("not_found", `there is no connector ${quote(reference)}`, hint);
  }
  if (other === undefined) return found;
  throw new PosternError(
    "conflict",
    `several connectors are named ${quote(reference)}`,
    `Write ${formatId(idOf(found))} or ${formatId(idOf(other))}.`,
  );
}

/** How someone logs in who does not say: `local` or `KIND/NAME`. Undefined if they must choose. */
export function defaultAuth(view: ResourceView): string | undefined {
  const { spec } = view.setting("cluster_auth_preference");
  const { type = "local", connector_name: name } = spec;
  const all = listConnectors(view);
  const preferred = all.filter(
    ({ kind, metadata }) => kind === type && (name ?? metadata.name) === metadata.name,
  );
  if (preferred.length === 0 && (spec.allow_local_auth || all.length === 0)) return "local";
  const [only, ...others] = preferred.length > 0 ? preferred : all;
  return only && others.length === 0 ? formatId(idOf(only)) : undefined;
}
