import { Lock } from "lucide";
import type { VNode } from "preact";
import { pageUrl, useAddress } from "../lib/router.js";
import { may, useSession } from "../lib/session.js";
import { Page } from "../ui/page.js";
import { Empty } from "../ui/states.js";
import { KINDS, POLICY_KINDS } from "./kinds.js";
import { PermissionsTab } from "./permissions-tab.js";
import { ResourcesTab } from "./resources-tab.js";

const PERMISSIONS = { tab: "permissions", title: "Permissions" };

export function AccessPage(): VNode {
  const session = useSession();
  const kinds = KINDS.filter(({ kind }) => may(session, kind, "list"));
  const tabs = POLICY_KINDS.every((each) => kinds.includes(each)) ? [...kinds, PERMISSIONS] : kinds;
  const current = useAddress().segments[1] ?? tabs[0]?.tab;
  const kind = kinds.find(({ tab }) => tab === current);

  return (
    <Page
      title="Access"
      about="Who may reach what. Every edit is previewed first, and can be reverted."
    >
      <nav class="tabs" aria-label="Access">
        {tabs.map(({ tab, title }) => (
          <a href={pageUrl(`access/${tab}`)} aria-current={tab === current ? "page" : undefined}>
            {title}
          </a>
        ))}
      </nav>
      {kind ? (
        <ResourcesTab key={kind.kind} of={kind} />
      ) : tabs.some(({ tab }) => tab === current) ? (
        <PermissionsTab />
      ) : (
        <Empty icon={Lock} title="Nothing here that your roles allow">
          Choose one of the tabs above.
        </Empty>
      )}
    </Page>
  );
}
