import type { TargetedKeyboardEvent, VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import { printableLines } from "../../common/printable.js";
import { highlight } from "../ui/highlight.js";
import { Notice } from "../ui/states.js";

interface YamlEditorProps {
  text: string;
  readOnly: boolean;
  /** Counted from 1. */
  wrongLine: number;
  onChange: (text: string) => void;
  onSubmit: () => void;
}

/** A clear textarea over a coloured copy of its text. Tab still moves the focus. */
export function YamlEditor({
  text,
  readOnly,
  wrongLine,
  onChange,
  onSubmit,
}: YamlEditorProps): VNode {
  const marked = useRef<HTMLDivElement>(null);
  useEffect(() => marked.current?.scrollIntoView({ block: "center" }), [wrongLine]);
  const lines = text.split("\n");
  const oddLine = lines.findIndex((line) => printableLines(line) !== line);

  const onKeyDown = (event: TargetedKeyboardEvent<HTMLTextAreaElement>): void => {
    if (event.key !== "Enter" || event.isComposing || readOnly) return;
    if (event.ctrlKey || event.metaKey) onSubmit();
    else if (!breakLine(event.currentTarget)) return;
    event.preventDefault();
  };

  return (
    <>
      {oddLine >= 0 && (
        <Notice tone="warn">
          Line {oddLine + 1} holds a control or direction character. It is drawn as an escape, so
          the cursor on that line runs behind the text.
        </Notice>
      )}
      <div class="yaml">
        <div class="yaml-gutter" aria-hidden="true">
          {lines.map((_, index) => index + 1).join("\n")}
        </div>
        <div class="yaml-text">
          {wrongLine > 0 && (
            <div ref={marked} class="yaml-wrong" style={{ "--line-number": wrongLine }} />
          )}
          <pre aria-hidden="true">{highlight(`${text}\n`, "yaml")}</pre>
          <textarea
            aria-label="YAML"
            aria-invalid={wrongLine > 0}
            value={text}
            readOnly={readOnly}
            wrap="off"
            autocapitalize="off"
            spellcheck={false}
            onInput={(event) => onChange(event.currentTarget.value)}
            onKeyDown={onKeyDown}
          />
        </div>
      </div>
    </>
  );
}

/** Starts a line at the last one's indent, or one deeper after a key. */
function breakLine({ value, selectionStart }: HTMLTextAreaElement): boolean {
  const before = value.slice(0, selectionStart);
  const line = before.slice(before.lastIndexOf("\n") + 1);
  const indent = (/^ */.exec(line)?.[0] ?? "") + (line.endsWith(":") ? "  " : "");
  // eslint-disable-next-line @typescript-eslint/no-deprecated -- nothing else keeps the undo history
  return document.execCommand("insertText", false, `\n${indent}`);
}
