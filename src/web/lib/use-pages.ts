import { useLayoutEffect, useState } from "preact/hooks";
import type { Input, Output } from "../../contract/routes.js";
import { call, urlOf } from "./api.js";
import { useLoad, type Loaded, type LoadOptions } from "./use-load.js";
import { useTask, type Task } from "./use-task.js";

export interface More extends Pick<Task, "busy" | "error"> {
  readonly load: () => void;
}

/** A list that the server gives in pages. Once a second is loaded, the first no longer changes. */
export function usePages<R extends "GET /v1/audit/events" | "GET /v1/recordings">(
  route: R,
  input: Input<R>,
  options?: LoadOptions,
): Loaded<Output<R>[]> & { more?: More } {
  const first = useLoad(route, input, options);
  const url = urlOf(route, input);
  const [kept, setKept] = useState<{ url: string; pages: Output<R>[] }>();
  const { busy, error, run, clear } = useTask();
  useLayoutEffect(() => {
    setKept(undefined);
    clear();
  }, [url]);

  const pages = kept?.url === url ? kept.pages : first.data && [first.data];
  const cursor = first.loading ? undefined : pages?.at(-1)?.next;
  const loadNext = async (): Promise<void> => {
    const page = await call(route, { ...input, cursor });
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
