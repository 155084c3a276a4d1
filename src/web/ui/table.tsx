import type { ComponentChildren, TargetedMouseEvent, VNode } from "preact";
import { useState } from "preact/hooks";
import type { TimeStyle } from "../lib/format.js";
import type { More } from "../lib/use-pages.js";
import { Button } from "./button.js";
import { Time } from "./page.js";
import { Problem } from "./states.js";

const ROWS_AT_ONCE = 200;

export interface Column<Row> {
  title: string;
  cell: (row: Row) => ComponentChildren;
  /** `fill` takes the spare width and cuts its text; `fit` never wraps; `minor` goes when narrow. */
  class?: string;
}

interface TableProps<Row> {
  label: string;
  columns: readonly Column<Row>[];
  rows: readonly Row[];
  rowKey: (row: Row) => string;
  /** For a list that the server gives in pages. */
  more?: More;
}

/** A click anywhere in a row works its `RowLink`, which is also the way in by keyboard. */
export function Table<Row>({ label, columns, rows, rowKey, more }: TableProps<Row>): VNode {
  const [limit, setLimit] = useState(ROWS_AT_ONCE);
  const showMore = (): void => {
    if (rows.length <= limit) more?.load();
    setLimit(Math.min(limit, rows.length) + ROWS_AT_ONCE);
  };
  return (
    <div class="table folding">
      <table aria-label={label}>
        <thead>
          <tr>
            {columns.map((column) => (
              <th class={column.class} scope="col">
                {column.title}
              </th>
            ))}
          </tr>
        </thead>
        <tbody onClick={openRow}>
          {rows.slice(0, limit).map((row) => (
            <tr key={rowKey(row)}>
              {columns.map((column) => (
                <td class={column.class}>{column.cell(row)}</td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
      {(rows.length > limit || more) && (
        <div class="card-foot">
          <Problem error={more?.error} />
          <Button look="quiet" busy={more?.busy} onClick={showMore}>
            Show more
          </Button>
        </div>
      )}
    </div>
  );
}

/** A row opens by its time. */
export function RowLink(props: { href: string; time: string; style?: TimeStyle }): VNode {
  return (
    <a class="row-link" href={props.href}>
      <Time of={props.time} style={props.style ?? "second"} />
    </a>
  );
}

function openRow({ target }: TargetedMouseEvent<HTMLElement>): void {
  if (!(target instanceof Element) || target.closest("a, button, label")) return;
  if (getSelection()?.isCollapsed === false) return;
  target.closest("tr")?.querySelector<HTMLElement>(".row-link")?.click();
}
