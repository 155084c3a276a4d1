import { Database, Search, User } from "lucide";
import type { VNode } from "preact";
import { setParams, useAddress } from "../lib/router.js";
import { Select } from "../ui/field.js";
import { FilterBox } from "../ui/filter-box.js";
import { FilterChips } from "../ui/filter-chips.js";
import { TimeRange } from "./time-range.js";

const TYPES = [
  ["", "All events"],
  ["db.session.query", "Statements"],
  ["db.session.query,db.session.result", "Statements and results"],
  ["db.session.start,db.session.end,client.disconnect,session.kill", "Connections"],
  ["db.session.user.*,db.session.permissions.*", "Accounts and grants"],
  ["user.login,user.logout,user.password_change,mfa*", "Logins"],
  ["access_request.*", "Access requests"],
  ["user.create,user.update,user.delete,role.*,lock.*", "Users, roles and locks"],
  ["session.recording.access", "Playbacks"],
  ["audit.*", "The log's upkeep"],
] as const;

const OUTCOMES = [
  ["", "Any outcome"],
  ["ok", "Succeeded"],
  ["failed", "Failed or refused"],
  ["rolled_back", "Rolled back"],
] as const;

/** These come from links and from an event's details. */
const WITHOUT_A_BOX = { sid: "session", db_name: "database name", db_user: "database user" };

export function FilterBar(): VNode {
  const { params } = useAddress();
  const select = (param: string): { value: string; onChange: (value: string) => void } => ({
    value: params.get(param) ?? "",
    onChange: (value) => setParams({ [param]: value }),
  });
  const chips = Object.entries(WITHOUT_A_BOX)
    .filter(([param]) => params.get(param))
    .map(([param, name]) => ({
      text: `${name}: ${params.get(param) ?? ""}`,
      remove: () => setParams({ [param]: "" }),
    }));

  return (
    <>
      <div class="toolbar" role="search">
        <FilterBox param="grep" label="Search events" icon={Search} wide />
        <FilterBox param="user" label="Person" icon={User} />
        <FilterBox param="db_service" label="Database" icon={Database} />
        <Select bare label="Event type" options={TYPES} {...select("type")} />
        <Select bare label="Outcome" options={OUTCOMES} {...select("outcome")} />
        <TimeRange />
      </div>
      <FilterChips of={chips} />
    </>
  );
}
