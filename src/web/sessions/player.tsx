import { Pause, Play, SkipForward } from "lucide";
import type { VNode } from "preact";
import { useEffect, useMemo, useState } from "preact/hooks";
import { SECOND } from "../../common/duration.js";
import type { LoggedEvent } from "../../contract/audit.js";
import { formatTime } from "../lib/format.js";
import { useAddress } from "../lib/router.js";
import { Button } from "../ui/button.js";
import { Checkbox, Select } from "../ui/field.js";
import { entriesOf, hasFailed, isStep } from "./entries.js";
import { Timeline } from "./timeline.js";

const SHORTEST_PAUSE = 0.1 * SECOND;
const LONGEST_PAUSE = 2 * SECOND;
const SPEEDS = ["0.5", "1", "2", "4", "16"].map((speed) => [speed, `${speed}×`] as const);

export function Player(props: { events: readonly LoggedEvent[]; isLive: boolean }): VNode {
  const { params } = useAddress();
  const steps = useMemo(() => props.events.filter(isStep), [props.events]);
  const [isPlaying, setPlaying] = useState(params.has("play"));
  // How many steps are shown. Infinity keeps up with a live session.
  const [wanted, setWanted] = useState(isPlaying ? 1 : Infinity);
  const [speed, setSpeed] = useState("1");
  const [onlyFailures, setOnlyFailures] = useState(false);
  const position = Math.min(wanted, steps.length);
  const [current, next] = [steps[position - 1], steps[position]];
  const entries = useMemo(() => entriesOf(steps.slice(0, position)), [steps, position]);

  const moveTo = (to: number): void => {
    setWanted(to < steps.length ? to : Infinity);
    if (to >= steps.length) setPlaying(false);
  };
  useEffect(() => {
    if (!isPlaying || current === undefined) return undefined;
    const gap = Date.parse((next ?? current).time) - Date.parse(current.time);
    const pause = Math.min(Math.max(gap, SHORTEST_PAUSE), LONGEST_PAUSE) / Number(speed);
    const timer = setTimeout(() => moveTo(position + 1), pause);
    return () => clearTimeout(timer);
  }, [isPlaying, position, speed, next === undefined]);

  const toggle = (): void => {
    if (!isPlaying && next === undefined) setWanted(1);
    setPlaying(!isPlaying);
  };
  const clock = current && formatTime(current.time, "clock");

  return (
    <section class="card">
      <div class="player" role="group" aria-label="Playback">
        <Button look="primary" icon={isPlaying ? Pause : Play} onClick={toggle}>
          {isPlaying ? "Pause" : "Play"}
        </Button>
        <Button
          icon={SkipForward}
          label={props.isLive ? "Skip to now" : "Skip to the end"}
          disabled={next === undefined}
          onClick={() => moveTo(Infinity)}
        />
        <input
          type="range"
          aria-label="Position"
          aria-valuetext={`${clock ?? ""}, step ${position} of ${steps.length}`}
          min={1}
          max={Math.max(1, steps.length)}
          value={position}
          onInput={(event) => moveTo(event.currentTarget.valueAsNumber)}
        />
        <time class="muted">{clock}</time>
        <Select bare label="Speed" options={SPEEDS} value={speed} onChange={setSpeed} />
        <Checkbox checked={onlyFailures} onChange={setOnlyFailures}>
          Only failures
        </Checkbox>
      </div>
      <Timeline
        entries={onlyFailures ? entries.filter(hasFailed) : entries}
        isUnderWay={props.isLive || next !== undefined}
        isSteered={next !== undefined}
        marked={params.has("at") ? Number(params.get("at")) : undefined}
      />
    </section>
  );
}
