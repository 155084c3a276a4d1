import { Store, useStore } from "./store.js";

const BASE = "/web/";

export type Query = Record<string, string | number | boolean | readonly string[] | undefined>;

interface Route {
  /** The path's parts after /web/. */
  readonly segments: readonly string[];
  readonly params: URLSearchParams;
}

const route = new Store(currentRoute());

export function useRoute(): Route {
  return useStore(route);
}

/** Leaves out what is empty or false. A list becomes a repeated key. */
export function withQuery(path: string, query: Query = {}): string {
  const params = new URLSearchParams();
  for (const [key, value] of Object.entries(query)) {
    for (const each of [value].flat()) {
      if (each !== undefined && each !== "" && each !== false) params.append(key, String(each));
    }
  }
  return params.size === 0 ? path : `${path}?${params.toString()}`;
}

export function pageUrl(path: string, query?: Query): string {
  return withQuery(BASE + path, query);
}

/** This page's address, with some parameters changed. */
export function changedUrl(changes: Query): string {
  return withQuery(location.pathname, { ...Object.fromEntries(route.value.params), ...changes });
}

export function navigate(url: string, { replace = false } = {}): void {
  if (replace) history.replaceState(null, "", url);
  else if (url !== location.pathname + location.search) history.pushState(null, "", url);
  route.set(currentRoute());
}

export function setParams(changes: Query): void {
  navigate(changedUrl(changes));
}

/** Makes ordinary links between the app's pages work without a reload. */
export function followLinks(): void {
  addEventListener("popstate", () => route.set(currentRoute()));
  addEventListener("click", (event) => {
    const link = event.target instanceof Element ? event.target.closest("a") : null;
    const href = link?.getAttribute("href");
    if (!href?.startsWith(BASE) || link?.target || event.defaultPrevented) return;
    if (event.metaKey || event.ctrlKey || event.shiftKey || event.altKey) return;
    event.preventDefault();
    navigate(href);
  });
}

function currentRoute(): Route {
  const segments = location.pathname.slice(BASE.length).split("/").filter(Boolean);
  return { segments, params: new URLSearchParams(location.search) };
}
