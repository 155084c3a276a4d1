import type { IconNode } from "lucide";
import type { VNode } from "preact";
import { useEffect, useLayoutEffect, useState } from "preact/hooks";
import { changedUrl, navigate, useAddress, type Query } from "../lib/router.js";
import { Icon } from "./icon.js";

const PAUSE_MS = 250;

interface FilterBoxProps {
  /** The parameter of the page's address that holds the text. */
  param: string;
  label: string;
  icon: IconNode;
  placeholder?: string;
  wide?: boolean;
  /** For text that is wrong until it is whole: it applies on Enter, not as it is typed. */
  code?: boolean;
  /** Other parameters to change with it. */
  alsoSet?: Query;
}

export function FilterBox(props: FilterBoxProps): VNode {
  const { param, label, icon, placeholder = label, wide, code, alsoSet } = props;
  const applied = useAddress().params.get(param) ?? "";
  const [text, setText] = useState(applied);
  const apply = (value: string): void => {
    if (value === applied) return;
    navigate(changedUrl({ ...alsoSet, [param]: value }), { replace: applied !== "" });
  };

  useLayoutEffect(() => setText(applied), [applied]);
  useEffect(() => {
    if (code && text !== "") return undefined;
    const timer = setTimeout(() => apply(text), PAUSE_MS);
    return () => clearTimeout(timer);
  }, [text, applied]);

  return (
    <div class={`filter-box ${wide ? "wide" : ""} ${code ? "code" : ""}`}>
      <Icon of={icon} />
      <input
        type="search"
        aria-label={label}
        placeholder={placeholder}
        autocapitalize="off"
        spellcheck={false}
        value={text}
        onInput={(event) => setText(event.currentTarget.value)}
        onChange={(event) => apply(event.currentTarget.value)}
      />
    </div>
  );
}
