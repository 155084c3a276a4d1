import { useEffect, useState } from "preact/hooks";
import type { PosternError } from "../../common/errors.js";
import { asProblem, get } from "./api.js";
import { withQuery, type Query } from "./router.js";

export interface Loaded<Data> {
  /** While `loading`, this is the answer before, so that a page does not flicker. */
  readonly data?: Data;
  readonly error?: PosternError;
  readonly loading: boolean;
  readonly reload: () => void;
}

export interface LoadOptions {
  query?: Query;
  /** Asks again this many milliseconds after each answer. */
  refresh?: number;
  /** Asks again, in the background, when this changes. */
  version?: unknown;
}

/** The answer to a GET. One that comes too late for the page as it now is gets dropped. */
export function useLoad<Data>(path: string, options: LoadOptions = {}): Loaded<Data> {
  const { query, refresh, version } = options;
  const url = withQuery(path, query);
  const [attempt, setAttempt] = useState(0);
  const key = `${attempt} ${url}`;
  const [answer, setAnswer] = useState<{ key?: string; data?: Data; error?: PosternError }>({});

  useEffect(() => {
    const stopper = new AbortController();
    const { signal } = stopper;
    let timer: number | undefined;
    const load = async (background: boolean): Promise<void> => {
      const outcome = await get<Data>(url, { signal, background }).then(
        (data) => ({ data }),
        (error: unknown) => ({ error: asProblem(error) }),
      );
      if (signal.aborted) return;
      setAnswer({ key, ...outcome });
      const isRefused = "error" in outcome && outcome.error.httpStatus < 500;
      if (refresh && !isRefused) timer = setTimeout(() => void load(true), refresh);
    };
    void load(answer.key === key);
    return () => {
      stopper.abort();
      clearTimeout(timer);
    };
  }, [key, refresh, version]);

  const loading = answer.key !== key;
  return {
    data: answer.data,
    error: loading ? undefined : answer.error,
    loading,
    reload: () => setAttempt((count) => count + 1),
  };
}
