import type { VNode } from "preact";
import { useMemo, useState } from "preact/hooks";
import { counted } from "../lib/format.js";
import { Button, CopyButton } from "./button.js";
import { highlight, type Language } from "./highlight.js";

const SHOWN_AT_FIRST = 10_000;

/** Long text is cut, and says so, until the reader asks for the rest. */
export function Code({ text, language }: { text: string; language?: Language }): VNode {
  const [limit, setLimit] = useState(SHOWN_AT_FIRST);
  const parts = useMemo(() => {
    const shown = text.slice(0, limit).replaceAll("\r\n", "\n");
    return language ? highlight(shown, language) : shown;
  }, [text, language, limit]);
  return (
    <>
      <pre>{parts}</pre>
      {text.length > limit && (
        <Button onClick={() => setLimit(Infinity)}>
          Show {counted(text.length - limit, "more character")}
        </Button>
      )}
    </>
  );
}

interface CodeBlockProps {
  /** What the text is, to follow "Copy". */
  name: string;
  text: string;
  language?: Language;
}

export function CodeBlock({ name, text, language }: CodeBlockProps): VNode {
  return (
    <div class="code-block">
      <Code text={text} language={language} />
      <CopyButton label={`Copy ${name}`} text={() => text} />
    </div>
  );
}
