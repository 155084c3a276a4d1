import type { VNode } from "preact";
import { counted } from "../lib/format.js";
import { Button } from "./button.js";

interface PagerProps {
  noun: string;
  size: number;
  offset: number;
  total: number;
  onMove: (offset: number) => void;
}

export function Pager({ noun, size, offset, total, onMove }: PagerProps): VNode {
  const end = Math.min(offset + size, total);
  if (offset === 0 && end === total) return <small class="card-foot">{counted(total, noun)}</small>;
  return (
    <div class="card-foot">
      <Button disabled={offset === 0} onClick={() => onMove(Math.max(0, offset - size))}>
        Previous
      </Button>
      <small>{`${(offset + 1).toLocaleString()} to ${end.toLocaleString()} of ${counted(total, noun)}`}</small>
      <Button disabled={end === total} onClick={() => onMove(end)}>
        Next
      </Button>
    </div>
  );
}
