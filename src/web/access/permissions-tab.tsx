import { Database, Search, SearchX } from "lucide";
import type { VNode } from "preact";
import type { AnyResource } from "../../contract/resources.js";
import { sentence } from "../lib/format.js";
import { setParams, useAddress } from "../lib/router.js";
import { useLoad } from "../lib/use-load.js";
import { CodeBlock } from "../ui/code.js";
import { Select } from "../ui/field.js";
import { FilterBox } from "../ui/filter-box.js";
import { Pager } from "../ui/pager.js";
import { Empty, Notice, WhenLoaded } from "../ui/states.js";
import { PermissionMatrix } from "./permission-matrix.js";

const PAGE_SIZE = 50;

export function PermissionsTab(): VNode {
  const list = useLoad("GET /v1/resources/:kind", { kind: "db" });
  const chosen = useAddress().params.get("db");
  return (
    <WhenLoaded of={list}>
      {({ resources }) => {
        const services = resources.filter(hasAdminUser).map(({ metadata }) => metadata.name);
        const service = chosen ?? services[0];
        return service === undefined ? (
          <Empty icon={Database} title="No database has an admin user">
            postern reads tables and grants through a database's <code>spec.admin_user</code>.
          </Empty>
        ) : (
          <Permissions key={service} service={service} services={services} />
        );
      }}
    </WhenLoaded>
  );
}

function hasAdminUser({ spec }: AnyResource): boolean {
  return Boolean((spec as { admin_user?: { name?: string } }).admin_user?.name);
}

function Permissions({ service, services }: { service: string; services: string[] }): VNode {
  const { params } = useAddress();
  const dbName = params.get("db_name") ?? "";
  const offset = Math.max(0, Math.floor(Number(params.get("offset")))) || 0;
  const query = { db_name: dbName, search: params.get("search") ?? "", offset, limit: PAGE_SIZE };
  const table = useLoad("GET /v1/databases/:name/access", { name: service, ...query });

  return (
    <div class="stack">
      <div class="toolbar" role="search">
        <FilterBox
          param="search"
          label="Search tables and views"
          icon={Search}
          alsoSet={{ offset: "" }}
          wide
        />
        <Select
          bare
          label="Server"
          options={services}
          value={service}
          onChange={(db) => setParams({ db, db_name: "", offset: "" })}
        />
        <Select
          bare
          label="Database name"
          options={[["", "All databases"], ...(table.data?.db_names ?? [])]}
          value={dbName}
          onChange={(db_name) => setParams({ db_name, offset: "" })}
        />
      </div>
      <section class="card">
        <WhenLoaded of={table}>
          {({ objects, total }) =>
            objects.length === 0 ? (
              <Empty icon={SearchX} title="No tables, views or procedures found">
                Try another database or another search.
              </Empty>
            ) : (
              <>
                <PermissionMatrix objects={objects} />
                <Pager
                  noun="object"
                  size={PAGE_SIZE}
                  offset={offset}
                  total={total}
                  onMove={(to) => setParams({ offset: to })}
                />
              </>
            )
          }
        </WhenLoaded>
      </section>
      {table.data?.warnings.map(({ message, fix }) => (
        <Notice tone="warn">
          {sentence(message)}
          {fix && <CodeBlock name="fix" text={fix} language="sql" />}
        </Notice>
      ))}
    </div>
  );
}
