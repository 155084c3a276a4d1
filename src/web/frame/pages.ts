import {
  Database,
  Hand,
  History,
  KeyRound,
  ScrollText,
  ShieldCheck,
  SquarePlay,
  type IconNode,
} from "lucide";
import type { FunctionComponent } from "preact";
import type { Page } from "../../contract/browser-sessions.js";
import { AccessPage } from "../access/access-page.js";
import { AuditPage } from "../audit/audit-page.js";
import { ChangesPage } from "../changes/changes-page.js";
import { DatabasesPage } from "../databases/databases-page.js";
import { DevicesPage } from "../mfa/devices-page.js";
import { RequestsPage } from "../requests/requests-page.js";
import { SessionsPage } from "../sessions/sessions-page.js";

interface PageEntry {
  /** Also its path. */
  readonly name: Page;
  readonly title: string;
  readonly group: string;
  readonly icon: IconNode;
  readonly View: FunctionComponent;
}

export const PAGES: readonly PageEntry[] = [
  { name: "databases", title: "Databases", group: "Connect", icon: Database, View: DatabasesPage },
  { name: "requests", title: "Requests", group: "Connect", icon: Hand, View: RequestsPage },
  { name: "audit", title: "Audit log", group: "Review", icon: ScrollText, View: AuditPage },
  { name: "sessions", title: "Sessions", group: "Review", icon: SquarePlay, View: SessionsPage },
  { name: "access", title: "Access", group: "Manage", icon: ShieldCheck, View: AccessPage },
  { name: "changes", title: "Changes", group: "Manage", icon: History, View: ChangesPage },
  { name: "mfa", title: "MFA devices", group: "Account", icon: KeyRound, View: DevicesPage },
];
