import { CircleAlert, CircleCheck, Info, SearchX, TriangleAlert, type IconNode } from "lucide";
import type { ComponentChildren, VNode } from "preact";
import type { PosternError } from "../../common/errors.js";
import { sentence } from "../lib/format.js";
import { navigate, pageUrl } from "../lib/router.js";
import type { Loaded } from "../lib/use-load.js";
import { Button } from "./button.js";
import { Icon } from "./icon.js";

const NOTICE_ICONS = { accent: Info, good: CircleCheck, warn: TriangleAlert, bad: CircleAlert };

export function Loading(): VNode {
  return (
    <div class="skeleton" role="status" aria-label="Loading">
      <span />
      <span />
      <span />
    </div>
  );
}

interface EmptyProps {
  icon: IconNode;
  title: string;
  action?: ComponentChildren;
  children?: ComponentChildren;
}

export function Empty({ icon, title, action, children }: EmptyProps): VNode {
  return (
    <div class="empty">
      <Icon of={icon} />
      <h2>{title}</h2>
      <p>{children}</p>
      {action}
    </div>
  );
}

interface NoticeProps {
  tone: keyof typeof NOTICE_ICONS;
  action?: ComponentChildren;
  children: ComponentChildren;
}

export function Notice({ tone, action, children }: NoticeProps): VNode {
  return (
    <div class={`notice ${tone}`} role={tone === "bad" ? "alert" : "status"}>
      <Icon of={NOTICE_ICONS[tone]} />
      <div class="notice-text">{children}</div>
      {action}
    </div>
  );
}

/** An error's cause and next step. Nothing, without an error. */
export function Problem(props: { error?: PosternError; action?: ComponentChildren }): VNode | null {
  if (props.error === undefined) return null;
  return (
    <Notice tone="bad" action={props.action}>
      <strong>{sentence(props.error.message)}</strong>
      <p>
        {props.error.hint
          .split(/`([^`]+)`/)
          .map((part, at) => (at % 2 ? <code>{part}</code> : part))}
      </p>
    </Notice>
  );
}

/** In place of what could not be loaded. */
export function Failure({ error, retry }: { error: PosternError; retry: () => void }): VNode {
  return (
    <div class="failure">
      <Problem
        error={error}
        action={error.httpStatus >= 408 && <Button onClick={retry}>Try again</Button>}
      />
    </div>
  );
}

interface WhenLoadedProps<Data> {
  of: Loaded<Data>;
  children: (data: Data) => ComponentChildren;
}

export function WhenLoaded<Data>({ of, children }: WhenLoadedProps<Data>): VNode {
  if (of.error) return <Failure error={of.error} retry={of.reload} />;
  if (of.data === undefined) return <Loading />;
  return (
    <div class="loaded" aria-busy={of.loading}>
      {children(of.data)}
    </div>
  );
}

/** For a list that its filters have emptied. `page` is the list without them. */
export function NoMatch(props: { noun: string; page: string; children?: string }): VNode {
  const clear = <Button onClick={() => navigate(pageUrl(props.page))}>Clear filters</Button>;
  return (
    <Empty icon={SearchX} title={`No ${props.noun} matches`} action={clear}>
      {props.children ?? "A person's or a database's name must match whole."}
    </Empty>
  );
}
