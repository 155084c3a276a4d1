import type { ComponentChildren, VNode } from "preact";
import { formatTime, type TimeStyle } from "../lib/format.js";
import { useTitle } from "../lib/use-title.js";

interface PageProps {
  title: string;
  about?: ComponentChildren;
  /** The list that this page is an item of. */
  parent?: { title: string; href: string };
  actions?: ComponentChildren;
  children: ComponentChildren;
}

export function Page({ title, about, parent, actions, children }: PageProps): VNode {
  useTitle(title);
  return (
    <div class="page stack">
      <header class="page-head">
        <div>
          <h1>
            {parent && <a href={parent.href}>{parent.title}</a>}
            <bdi>{title}</bdi>
          </h1>
          {about && <p>{about}</p>}
        </div>
        <div class="row">{actions}</div>
      </header>
      {children}
    </div>
  );
}

/** Names with their values. One without a value is left out. */
export function Facts({ of }: { of: readonly [string, ComponentChildren][] }): VNode {
  return (
    <dl class="facts">
      {of
        .filter(([, value]) => value !== undefined && value !== "" && value !== false)
        .map(([name, value]) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
  );
}

export function Time({ of, style = "minute" }: { of: string; style?: TimeStyle }): VNode {
  return (
    <time dateTime={of} title={of}>
      {formatTime(of, style)}
    </time>
  );
}
