import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { MINUTE } from "../../common/duration.js";
import { formatTime } from "../lib/format.js";
import { setParams, useAddress } from "../lib/router.js";
import { Dialog } from "../ui/dialog.js";
import { Field, Select } from "../ui/field.js";
import { Notice } from "../ui/states.js";
import { timeOf } from "./filters.js";

const RANGES = [
  ["", "All time"],
  ["15m", "Last 15 minutes"],
  ["1h", "Last hour"],
  ["1d", "Last 24 hours"],
  ["7d", "Last 7 days"],
  ["30d", "Last 30 days"],
] as const;
const CURRENT = "current";
const CHOOSE = "choose";

/** Sets `from` and `to` in the address. */
export function TimeRange(): VNode {
  const { params } = useAddress();
  const [isChoosing, setChoosing] = useState(false);
  const isListed =
    !params.get("to") && RANGES.some(([from]) => from === (params.get("from") ?? ""));
  const [from = "", to = ""] = ["from", "to"].map((name) =>
    timeOf(params.get(name) ?? "", Date.now()),
  );
  const shown = (time: string, otherwise: string): string =>
    time ? formatTime(time, "second") : otherwise;
  const current = [CURRENT, `${shown(from, "The start")} to ${shown(to, "now")}`] as const;

  return (
    <>
      <Select
        bare
        label="Time"
        options={[...RANGES, ...(isListed ? [] : [current]), [CHOOSE, "Choose dates…"]]}
        value={isListed ? (params.get("from") ?? "") : CURRENT}
        onChange={(value) =>
          value === CHOOSE ? setChoosing(true) : setParams({ from: value, to: "" })
        }
      />
      {isChoosing && <RangeDialog from={from} to={to} onClose={() => setChoosing(false)} />}
    </>
  );
}

function RangeDialog(props: { from: string; to: string; onClose: () => void }): VNode {
  const [from, setFrom] = useState(asLocalInput(props.from));
  const [to, setTo] = useState(asLocalInput(props.to));
  const isBackward = from !== "" && to !== "" && Date.parse(to) <= Date.parse(from);
  const apply = (): void => {
    const inUtc = (local: string): string => (local && new Date(local).toJSON()) || local;
    setParams({ from: inUtc(from), to: inUtc(to) });
    props.onClose();
  };
  const submit = { children: "Apply", disabled: isBackward };
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  return (
    <Dialog title="Choose dates" onClose={props.onClose} onSubmit={apply} submit={submit}>
      <Field label="From" type="datetime-local" autofocus value={from} onChange={setFrom} />
      <Field
        label="To"
        type="datetime-local"
        hint={`In ${zone}. Either can stay empty.`}
        value={to}
        onChange={setTo}
      />
      {isBackward && <Notice tone="warn">The end must come after the start.</Notice>}
    </Dialog>
  );
}

function asLocalInput(time: string): string {
  const date = new Date(time);
  if (Number.isNaN(date.getTime())) return "";
  return new Date(date.getTime() - date.getTimezoneOffset() * MINUTE).toISOString().slice(0, 16);
}
