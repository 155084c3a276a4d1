import type { ComponentChildren, VNode } from "preact";

export type Tone = "neutral" | "good" | "warn" | "bad" | "accent";

export function Badge(props: { tone?: Tone; children: ComponentChildren }): VNode {
  return <span class={`badge ${props.tone ?? "neutral"}`}>{props.children}</span>;
}

/** A coloured dot and a word: quieter than a badge, for what every row has. */
export function Status(props: { tone: Tone; children: ComponentChildren }): VNode {
  return <span class={`status ${props.tone}`}>{props.children}</span>;
}

export function Tags({ of }: { of: readonly string[] }): VNode {
  return (
    <span class="tags">
      {of.map((text) => (
        <span class="tag">{text}</span>
      ))}
    </span>
  );
}
