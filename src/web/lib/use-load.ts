import { useEffect, useState, type Dispatch, type StateUpdater } from "preact/hooks";
import type { PosternError } from "../../common/errors.js";
import type { CallArguments } from "../../contract/request.js";
import type { Input, Output, Route } from "../../contract/routes.js";
import { asProblem, call, urlOf } from "./api.js";

export interface Loaded<Data> {
  /** While `loading`, this is the answer before, so that a page does not flicker. */
  readonly data?: Data;
  readonly error?: PosternError;
  readonly loading: boolean;
  readonly reload: () => void;
}

export interface LoadOptions {
  /** Asks again this many milliseconds after each answer. */
  refresh?: number;
  /** Asks again, in the background, when this changes. */
  version?: unknown;
}

/** The answer to a GET. One that comes too late for the page as it now is gets dropped. */
export function useLoad<R extends Route>(
  route: R,
  ...[input, { refresh, version } = {}]: CallArguments<R, LoadOptions>
): Loaded<Output<R>> {
  const [loaded, key, answer, setAnswer] = useAnswer<Output<R>>(urlOf(route, input as Input<R>));

  useEffect(() => {
    const stopper = new AbortController();
    const { signal } = stopper;
    let timer: number | undefined;
    const load = async (background: boolean): Promise<void> => {
      const outcome = await call(route, input as Input<R>, { signal, background }).then(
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

  return loaded;
}

interface Answer<Data> {
  /** That of the attempt which brought it. */
  key?: string;
  data?: Data;
  error?: PosternError;
}

/** The last answer from an address. `key` changes when it is to be asked for again. */
export function useAnswer<Data>(
  url: string,
): [Loaded<Data>, key: string, Answer<Data>, Dispatch<StateUpdater<Answer<Data>>>] {
  const [attempt, setAttempt] = useState(0);
  const [answer, setAnswer] = useState<Answer<Data>>({});
  const key = `${attempt} ${url}`;
  const loading = answer.key !== key;
  const reload = (): void => setAttempt((count) => count + 1);
  const error = loading ? undefined : answer.error;
  return [{ data: answer.data, error, loading, reload }, key, answer, setAnswer];
}
