import { Compass, Lock } from "lucide";
import type { FunctionComponent, VNode } from "preact";
import { useErrorBoundary, useLayoutEffect, useRef } from "preact/hooks";
import { asProblem } from "../lib/api.js";
import { navigate, pageUrl, useAddress } from "../lib/router.js";
import { useSession } from "../lib/session.js";
import { Empty, Failure } from "../ui/states.js";
import { PAGES } from "./pages.js";
import { Sidebar } from "./sidebar.js";

export function Frame(): VNode {
  const { pages } = useSession();
  const { segments } = useAddress();
  const [section = "login"] = segments;
  const path = segments.join("/");
  const page = PAGES.find(({ name }) => name === section);
  const main = useRef<HTMLElement>(null);

  useLayoutEffect(() => {
    if (section === "login") navigate(pageUrl("databases"), { replace: true });
    scrollTo(0, 0);
  }, [path]);

  return (
    <div class="frame">
      <button type="button" class="skip button" onClick={() => main.current?.focus()}>
        Skip to content
      </button>
      <Sidebar current={section} />
      <main ref={main} tabIndex={-1}>
        {page && pages.includes(page.name) && <Guarded key={section} View={page.View} />}
        {page && !pages.includes(page.name) && (
          <Empty icon={Lock} title="Your roles do not open this page">
            Ask an administrator for a role that does.
          </Empty>
        )}
        {!page && section !== "login" && (
          <Empty icon={Compass} title="There is no such page">
            Check the address, or go to <a href={pageUrl("databases")}>your databases</a>.
          </Empty>
        )}
      </main>
    </div>
  );
}

/** Keeps one page's fault from taking the navigation with it. */
function Guarded({ View }: { View: FunctionComponent }): VNode {
  const [error, reset] = useErrorBoundary((fault) => reportError(fault)) as [unknown, () => void];
  return error === undefined ? <View /> : <Failure error={asProblem(error)} retry={reset} />;
}
