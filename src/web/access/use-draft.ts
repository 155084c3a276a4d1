import { useState } from "preact/hooks";

interface Draft {
  readonly text: string;
  /** The revision that the edit began from. */
  readonly revision: string | undefined;
}

/** Unsaved edits outlive their editor, so that neither a stray click nor a new login loses one. */
const drafts = new Map<string, Draft>();

addEventListener("beforeunload", (event) => {
  if (drafts.size > 0) event.preventDefault();
});

export function useDraft(key: string): [Draft | undefined, (draft?: Draft) => void] {
  const [draft, setDraft] = useState(drafts.get(key));
  return [
    draft,
    (next) => {
      if (next === undefined) drafts.delete(key);
      else drafts.set(key, next);
      setDraft(next);
    },
  ];
}
