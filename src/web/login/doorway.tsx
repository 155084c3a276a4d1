import type { ComponentChildren, VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import { useTitle } from "../lib/use-title.js";
import { Logo } from "../ui/icon.js";

interface DoorwayProps {
  title: string;
  about?: ComponentChildren;
  children: ComponentChildren;
}

/** The frame of the pages that come before a login. */
export function Doorway({ title, about, children }: DoorwayProps): VNode {
  useTitle(title);
  return (
    <main class="doorway">
      <Logo />
      <div class="card stack">
        <header>
          <h1>{title}</h1>
          <p class="muted">{about}</p>
        </header>
        {children}
      </div>
      <small>Every statement that you run through postern is recorded.</small>
    </main>
  );
}

export function DoorwayForm(props: { onSubmit: () => void; children: ComponentChildren }): VNode {
  const form = useRef<HTMLFormElement>(null);
  useEffect(() => form.current?.querySelector<HTMLElement>("input:enabled")?.focus(), []);
  return (
    <form
      ref={form}
      class="stack"
      onSubmit={(event) => {
        event.preventDefault();
        props.onSubmit();
      }}
    >
      {props.children}
    </form>
  );
}
