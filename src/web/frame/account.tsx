import { LogOut, Monitor, Moon, Sun } from "lucide";
import type { VNode } from "preact";
import { printable } from "../../common/printable.js";
import { formatTime } from "../lib/format.js";
import { useObserved } from "../lib/observable.js";
import { navigate, pageUrl } from "../lib/router.js";
import { logOut, useSession } from "../lib/session.js";
import { chooseTheme, theme, THEMES } from "../lib/theme.js";
import { useTask } from "../lib/use-task.js";
import { Button } from "../ui/button.js";
import { Problem } from "../ui/states.js";

const THEME_BUTTONS = {
  system: { icon: Monitor, label: "System theme" },
  light: { icon: Sun, label: "Light theme" },
  dark: { icon: Moon, label: "Dark theme" },
};

export function Account(): VNode {
  const { user, roles, expires } = useSession();
  const chosen = useObserved(theme);
  const leaving = useTask();
  const leave = async (): Promise<void> => {
    await logOut();
    navigate(pageUrl("login"));
  };
  const details = `Roles: ${printable(roles.join(", "))}\nLogin ends ${formatTime(expires, "minute")}`;

  return (
    <div class="account">
      <Problem error={leaving.error} />
      <div class="account-person" title={details}>
        <span class="avatar" aria-hidden="true">
          {Array.from(user)[0]}
        </span>
        <div>
          <strong class="cut">{user}</strong>
          <small class="cut">{roles.join(", ")}</small>
        </div>
      </div>
      <div class="row spread">
        <div class="segmented" role="group" aria-label="Theme">
          {THEMES.map((each) => (
            <Button
              look="quiet"
              {...THEME_BUTTONS[each]}
              aria-pressed={each === chosen}
              onClick={() => chooseTheme(each)}
            />
          ))}
        </div>
        <Button look="quiet" icon={LogOut} busy={leaving.busy} onClick={() => leaving.run(leave)}>
          Log out
        </Button>
      </div>
    </div>
  );
}
