import { quote, suggest } from "../common/suggest.js";
import { formatId, idOf, isKind, KINDS, SCHEMAS, type Kind, type Resource } from "./kinds.js";
import { checkDocument, documentOf, problemAt, readDocuments } from "./schema/document.js";
import { isMapping, normalize } from "./schema/normalize.js";
import type { SourceDocument } from "./schema/yaml.js";

/** A resource with the `file:line:column` where it starts, for problems that are found later. */
export interface PlacedResource {
  readonly resource: Resource;
  readonly place: string;
}

export interface ResourceFile {
  readonly name: string;
  readonly bytes: Uint8Array;
}

/** Reads YAML or JSON files that are applied together. An error names the file, line and field. */
export function parseResourceFiles(files: readonly ResourceFile[]): PlacedResource[] {
  const byId = new Map<string, PlacedResource>();
  for (const { name, bytes } of files) {
    for (const document of readDocuments(bytes, name).flatMap(itemsOf)) {
      const resource = checkResourceDocument(document);
      const id = formatId(idOf(resource));
      const first = byId.get(id);
      if (first !== undefined) {
        throw problemAt(document, [], `${id} is also at ${first.place}`, "Keep one of the two.");
      }
      byId.set(id, { resource, place: document.place([]) });
    }
  }
  return [...byId.values()];
}

/** Checks and normalises a resource that code made. */
export function checkResource(value: unknown, options?: { fromConfigFile: boolean }): Resource {
  return checkResourceDocument(documentOf(value), options);
}

/** `get --format json` prints an array. */
function itemsOf(document: SourceDocument): SourceDocument[] {
  if (!Array.isArray(document.value)) return [document];
  return document.value.map((value: unknown, index) => ({
    value,
    place: (path) => document.place([index, ...path]),
  }));
}

export function checkResourceDocument(
  document: SourceDocument,
  options?: { fromConfigFile: boolean },
): Resource {
  const kind = isMapping(document.value) ? document.value.kind : undefined;
  if (typeof kind !== "string") {
    throw problemAt(
      document,
      [],
      'this is not a resource: it has no "kind"',
      'A resource has kind, version, metadata and spec, and starts like "kind: role".',
    );
  }
  if (!isKind(kind)) {
    const message = `postern has no resources of kind ${quote(kind)}`;
    throw problemAt(document, ["kind"], message, suggest(kind, KINDS));
  }

  // These are the bookkeeping of the cluster that exported the resource.
  const { sub_kind, status, ...resource }: Resource & { sub_kind?: unknown; status?: unknown } =
    checkDocument(SCHEMAS[kind], document, options);
  const {
    id,
    namespace,
    ...metadata
  }: Resource["metadata"] & { id?: unknown; namespace?: unknown } = resource.metadata;
  return { ...resource, metadata };
}

/** Fills in what is left out, and checks nothing: for what postern itself wrote. */
export function withDefaults(resource: { kind: Kind }): Resource {
  return normalize(SCHEMAS[resource.kind], resource, [], () => undefined) as Resource;
}
