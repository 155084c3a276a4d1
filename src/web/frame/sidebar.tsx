import { Menu, X } from "lucide";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { pageUrl } from "../lib/router.js";
import { useSession } from "../lib/session.js";
import { Badge } from "../ui/badge.js";
import { Button } from "../ui/button.js";
import { Icon, Logo } from "../ui/icon.js";
import { Account } from "./account.js";
import { PAGES } from "./pages.js";

export function Sidebar({ current }: { current: string }): VNode {
  const session = useSession();
  const [unfolded, setUnfolded] = useState(false);
  const pages = PAGES.filter(({ name }) => session.pages.includes(name));
  const groups = [...new Set(pages.map(({ group }) => group))];
  const isElevated = session.access_requests.length > 0;

  return (
    <aside class={`sidebar ${unfolded ? "unfolded" : ""}`}>
      <div class="sidebar-head">
        <div>
          <Logo />
          <small class="cut">{session.cluster_name}</small>
        </div>
        <Button
          look="quiet"
          icon={unfolded ? X : Menu}
          label="Menu"
          aria-expanded={unfolded}
          onClick={() => setUnfolded(!unfolded)}
        />
      </div>
      <nav aria-label="Pages" onClick={() => setUnfolded(false)}>
        {groups.map((group) => (
          <div key={group}>
            <p class="nav-group">{group}</p>
            {pages
              .filter((page) => page.group === group)
              .map(({ name, title, icon }) => (
                <a href={pageUrl(name)} aria-current={name === current ? "page" : undefined}>
                  <Icon of={icon} />
                  {title}
                  {name === "requests" && isElevated && <Badge tone="warn">In use</Badge>}
                </a>
              ))}
          </div>
        ))}
      </nav>
      <Account />
    </aside>
  );
}
