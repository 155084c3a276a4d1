import { useRef, useState } from "preact/hooks";
import type { PosternError } from "../../common/errors.js";
import { asProblem } from "./api.js";

export interface Task {
  readonly busy: boolean;
  readonly error?: PosternError;
  /** Does nothing while an earlier run is under way. */
  readonly run: (work: () => Promise<unknown>) => void;
  readonly clear: () => void;
}

/** The state of something that a button starts. */
export function useTask(): Task {
  const [state, setState] = useState<{ busy: boolean; error?: PosternError }>({ busy: false });
  const running = useRef(false);
  return {
    ...state,
    run(work) {
      if (running.current) return;
      running.current = true;
      setState({ busy: true });
      work()
        .finally(() => (running.current = false))
        .then(
          () => setState({ busy: false }),
          (error: unknown) => setState({ busy: false, error: asProblem(error) }),
        );
    },
    clear: () => setState({ busy: running.current }),
  };
}
