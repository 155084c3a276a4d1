import { useEffect, useState } from "preact/hooks";
import { SECOND } from "../../common/duration.js";
import type { PosternError } from "../../common/errors.js";
import type { LoggedEvent } from "../../contract/audit.js";
import { asProblem, jsonLines } from "./api.js";
import { withQuery, type Query } from "./router.js";
import type { Loaded } from "./use-load.js";

const DRAW_INTERVAL = 0.1 * SECOND;
const RETRY_INTERVAL = 3 * SECOND;

interface StreamOptions {
  query: Query;
  /** Past so many events, a live stream drops its oldest, and any other stops. */
  keep: number;
  /** Opened again whenever it breaks off, until an event of the type `until`. */
  live?: { until?: string };
}

export interface Streamed {
  /** Oldest first. */
  readonly events: readonly LoggedEvent[];
  readonly isCut: boolean;
  readonly state: "open" | "broken" | "ended";
}

/** The events of a route that answers in JSON lines, as they arrive. */
export function useEventStream(path: string, options: StreamOptions): Loaded<Streamed> {
  const { query, keep, live } = options;
  const [attempt, setAttempt] = useState(0);
  const url = withQuery(path, query);
  const key = `${attempt} ${url}`;
  const [seen, setSeen] = useState<{ key?: string; data?: Streamed; error?: PosternError }>({});
  const hasEnded = seen.key === key && seen.data?.state === "ended";
  // A browser keeps six connections to a server, so tabs out of sight must not hold on to theirs.
  const isResting = useIsHidden() && live !== undefined;

  useEffect(() => {
    if (isResting || hasEnded) return undefined;
    const stopper = new AbortController();
    const { signal } = stopper;
    let timer: number | undefined;

    const read = async (): Promise<void> => {
      let events: LoggedEvent[] = [];
      let isCut = false;
      let error: PosternError | undefined;
      const draw = (state: Streamed["state"]): void => {
        clearTimeout(timer);
        timer = undefined;
        setSeen({ key, data: { events, isCut, state } });
      };
      timer = undefined;
      try {
        for await (const batch of jsonLines<LoggedEvent>(url, { signal, background: !!live })) {
          if (signal.aborted) return;
          events = events.concat(batch);
          isCut ||= events.length > keep;
          events = live ? events.slice(-keep) : events.slice(0, keep);
          if (isCut && !live) break;
          timer ??= setTimeout(() => draw("open"), DRAW_INTERVAL);
        }
      } catch (thrown) {
        error = asProblem(thrown);
      }
      if (signal.aborted) return;
      clearTimeout(timer);
      if (error && (!live || error.httpStatus < 500)) setSeen({ key, error });
      else if (!live || events.some(({ event }) => event === live.until)) draw("ended");
      else {
        setSeen(({ data }) => ({ key, data: { events, isCut, ...data, state: "broken" } }));
        timer = setTimeout(() => void read(), RETRY_INTERVAL);
      }
    };
    void read();
    return () => {
      stopper.abort();
      clearTimeout(timer);
    };
  }, [key, isResting]);

  const loading = seen.key !== key;
  return {
    data: seen.data,
    error: loading ? undefined : seen.error,
    loading,
    reload: () => setAttempt((count) => count + 1),
  };
}

function useIsHidden(): boolean {
  const [isHidden, setHidden] = useState(document.hidden);
  useEffect(() => {
    const note = (): void => setHidden(document.hidden);
    document.addEventListener("visibilitychange", note);
    return () => document.removeEventListener("visibilitychange", note);
  }, []);
  return isHidden;
}
