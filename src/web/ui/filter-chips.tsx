import { X } from "lucide";
import type { VNode } from "preact";
import { Icon } from "./icon.js";

export function FilterChips(props: { of: { text: string; remove: () => void }[] }): VNode | null {
  if (props.of.length === 0) return null;
  return (
    <div class="tags" role="group" aria-label="Filters in force">
      {props.of.map(({ text, remove }) => (
        <button type="button" class="tag chosen" title="Remove" onClick={remove}>
          {text}
          <Icon of={X} />
        </button>
      ))}
    </div>
  );
}
