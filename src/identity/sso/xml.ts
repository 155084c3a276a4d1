import { createRequire } from "node:module";
import { loginRefusal } from "./provider.js";

/** Checking a signature takes more than linear time, on the thread that relays queries. */
const MAX_PARTS = 10_000;
const ELEMENT_NODE = 1;

/** The part of the DOM that is used here. */
export interface XmlElement {
  readonly nodeType: number;
  readonly localName: string;
  readonly textContent: string | null;
  readonly childNodes: ArrayLike<XmlElement>;
  getAttribute(name: string): string | null;
}

// Its typings would declare all of a browser's globals for the whole server.
const { DOMParser } = createRequire(import.meta.url)("@xmldom/xmldom") as {
  DOMParser: new (options: { errorHandler: () => void }) => {
    parseFromString(xml: string, type: string): { documentElement: XmlElement | null } | undefined;
  };
};

/** The root element. `what` names the document in an error. */
export function parseXml(text: string, what: string, maxParts = MAX_PARTS): XmlElement {
  if (text.split(/[<=]/, maxParts + 2).length > maxParts + 1) {
    throw loginRefusal(`${what} has more than ${maxParts} tags and attributes`);
  }
  if (/<!DOCTYPE/i.test(text)) throw loginRefusal(`${what} has a DOCTYPE, which SAML forbids`);
  const malformed = (): never => {
    throw loginRefusal(`${what} is not well-formed XML`);
  };
  const parser = new DOMParser({ errorHandler: malformed });
  return parser.parseFromString(text.trim(), "text/xml")?.documentElement ?? malformed();
}

/** The elements at the end of a path of local names, each step a direct child. */
export function descend(from: XmlElement | undefined, ...path: string[]): XmlElement[] {
  return path.reduce(
    (parents, name) =>
      parents
        .flatMap((parent) => Array.from(parent.childNodes))
        .filter((child) => child.nodeType === ELEMENT_NODE && child.localName === name),
    from === undefined ? [] : [from],
  );
}

export function attribute(element: XmlElement | undefined, name: string): string | undefined {
  return element?.getAttribute(name) || undefined;
}

export function textOf(element: XmlElement | undefined): string {
  return element?.textContent?.trim() ?? "";
}
