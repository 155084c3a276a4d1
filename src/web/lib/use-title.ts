import { useEffect } from "preact/hooks";
import { printable } from "../../common/printable.js";

export function useTitle(title: string): void {
  useEffect(() => {
    document.title = `${printable(title)} · postern`;
  }, [title]);
}
