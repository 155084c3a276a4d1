// The pages of docs/reference that are made from the code's declarations. `npm run docs` writes them.
import { format } from "prettier";
import { auditEventsPage } from "./audit-events.js";
import { commandsPage } from "./commands.js";
import { configPage } from "./config.js";
import { resourcesPage } from "./resources.js";
import { routesPage } from "./routes.js";

export const PAGES = {
  "docs/reference/commands.md": commandsPage,
  "docs/reference/config.md": configPage,
  "docs/reference/resources.md": resourcesPage,
  "docs/reference/audit-events.md": auditEventsPage,
  "docs/reference/routes.md": routesPage,
};

export function render(path) {
  const note = "<!-- Written by `npm run docs`. Change the declarations in src, not this page. -->";
  return format(`${PAGES[path]()}\n\n${note}\n`, { parser: "markdown", printWidth: 100 });
}
