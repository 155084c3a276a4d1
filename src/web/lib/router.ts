import { withQuery } from "../../contract/request.js";
import { Observable, useObserved } from "./observable.js";

const BASE = "/web/";

export type Query = Record<string, string | number | boolean | readonly string[] | undefined>;

interface PageAddress {
  /** The path's parts after /web/, decoded. */
  readonly segments: readonly string[];
  readonly params: URLSearchParams;
}

const address = new Observable(currentAddress());

export function useAddress(): PageAddress {
  return useObserved(address);
}

/** An address leaves out what is empty or false, as a filter that is not in use is. */
export function isSet(value: unknown): boolean {
  return value !== "" && value !== false;
}

export function pageUrl(path: string, query: Query = {}): string {
  return withQuery(BASE + path, query, isSet);
}

/** This page's address, with some parameters changed. */
export function changedUrl(changes: Query): string {
  const query = { ...Object.fromEntries(address.value.params), ...changes };
  return withQuery(location.pathname, query, isSet);
}

export function navigate(url: string, { replace = false } = {}): void {
  if (replace) history.replaceState(null, "", url);
  else if (url !== location.pathname + location.search) history.pushState(null, "", url);
  address.set(currentAddress());
}

export function setParams(changes: Query): void {
  navigate(changedUrl(changes));
}

/** Makes ordinary links between the app's pages work without a reload. */
export function followLinks(): void {
  addEventListener("popstate", () => address.set(currentAddress()));
  addEventListener("click", (event) => {
    const link = event.target instanceof Element ? event.target.closest("a") : null;
    const href = link?.getAttribute("href");
    if (!href?.startsWith(BASE) || link?.target || event.defaultPrevented) return;
    if (event.metaKey || event.ctrlKey || event.shiftKey || event.altKey) return;
    event.preventDefault();
    navigate(href);
  });
}

function currentAddress(): PageAddress {
  const segments = location.pathname.slice(BASE.length).split("/").filter(Boolean).map(decoded);
  return { segments, params: new URLSearchParams(location.search) };
}

function decoded(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    return segment;
  }
}
