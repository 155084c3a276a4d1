import { useEffect, useState } from "preact/hooks";
import { SECOND } from "../../common/duration.js";
import type { PosternError } from "../../common/errors.js";
import type { LoggedEvent } from "../../contract/audit.js";
import type { Input } from "../../contract/routes.js";
import { asProblem, lines, urlOf } from "./api.js";
import { useAnswer, type Loaded } from "./use-load.js";

const DRAW_INTERVAL = 0.1 * SECOND;
const RETRY_INTERVAL = 3 * SECOND;

type EventRoute = "GET /v1/audit/tail" | "GET /v1/recordings/:sid/events";

interface StreamOptions {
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
export function useEventStream<R extends EventRoute>(
  route: R,
  input: Input<R>,
  { keep, live }: StreamOptions,
): Loaded<Streamed> {
  const [loaded, key, answer, setAnswer] = useAnswer<Streamed>(urlOf(route, input));
  const hasEnded = answer.key === key && answer.data?.state === "ended";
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
        setAnswer({ key, data: { events, isCut, state } });
      };
      timer = undefined;
      try {
        for await (const batch of lines(route, input, { signal, background: !!live })) {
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
      if (error && (!live || error.httpStatus < 500)) setAnswer({ key, error });
      else if (!live || events.some(({ event }) => event === live.until)) draw("ended");
      else {
        setAnswer(({ data }) => ({ key, data: { events, isCut, ...data, state: "broken" } }));
        timer = setTimeout(() => void read(), RETRY_INTERVAL);
      }
    };
    void read();
    return () => {
      stopper.abort();
      clearTimeout(timer);
    };
  }, [key, isResting]);

  return loaded;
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
