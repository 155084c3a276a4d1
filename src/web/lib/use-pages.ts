import { useLayoutEffect, useState } from "preact/hooks";
import { get } from "./api.js";
import { withQuery } from "./router.js";
import { useAction, type Action } from "./use-action.js";
import { useLoad, type Loaded, type LoadOptions } from "./use-load.js";

export interface More extends Pick<Action, "busy" | "error"> {
  readonly load: () => void;
}

/** A list that the server gives in pages. Once a second is loaded, the first no longer changes. */
export function usePages<Page extends { next?: string }>(
  path: string,
  options: LoadOptions,
): Loaded<Page[]> & { more?: More } {
  const first = useLoad<Page>(path, options);
  const url = withQuery(path, options.query);
  const [kept, setKept] = useState<{ url: string; pages: Page[] }>();
  const { busy, error, run, clear } = useAction();
  useLayoutEffect(() => {
    setKept(undefined);
    clear();
  }, [url]);

  const pages = kept?.url === url ? kept.pages : first.data && [first.data];
  const cursor = first.loading ? undefined : pages?.at(-1)?.next;
  const loadNext = async (): Promise<void> => {
    const page = await get<Page>(path, { query: { ...options.query, cursor } });
    setKept({ url, pages: [...(pages ?? []), page] });
  };
  return {
    ...first,
    data: pages,
    more: cursor === undefined ? undefined : { busy, error, load: () => run(loadNext) },
    reload() {
      setKept(undefined);
      first.reload();
    },
  };
}
