import { X } from "lucide";
import type { ComponentChildren, VNode } from "preact";
import { useId, useLayoutEffect, useRef } from "preact/hooks";
import { Button } from "./button.js";

interface DialogProps {
  title: string;
  /** A drawer slides over the page's right side. */
  shape?: "wide" | "drawer";
  onClose: () => void;
  /** What Enter, or a submit button among the actions, does. */
  onSubmit?: () => void;
  /** The button that submits. It comes with one that cancels. */
  submit?: { children: string; look?: "primary" | "danger"; busy?: boolean; disabled?: boolean };
  actions?: ComponentChildren;
  children: ComponentChildren;
}

/** Open for as long as it is rendered. The browser keeps the focus inside, and gives it back. */
export function Dialog(props: DialogProps): VNode {
  const { title, shape, onClose, onSubmit, submit, actions, children } = props;
  const dialog = useRef<HTMLDialogElement>(null);
  const titleId = useId();
  useLayoutEffect(() => {
    const element = dialog.current;
    element?.showModal();
    return () => element?.close();
  }, []);

  return (
    <dialog
      ref={dialog}
      class={`dialog ${shape ?? ""}`}
      aria-labelledby={titleId}
      onCancel={(event) => {
        event.preventDefault();
        onClose();
      }}
      onMouseDown={(event) => {
        if (shape === "drawer" && event.target === dialog.current) onClose();
      }}
    >
      <form
        onSubmit={(event) => {
          event.preventDefault();
          onSubmit?.();
        }}
      >
        <header>
          <h2 id={titleId}>{title}</h2>
          <Button look="quiet" icon={X} label="Close" onClick={onClose} />
        </header>
        <div class="dialog-body stack">{children}</div>
        {submit && (
          <footer>
            <Button onClick={onClose}>Cancel</Button>
            <Button type="submit" look="primary" {...submit} />
          </footer>
        )}
        {actions && <footer>{actions}</footer>}
      </form>
    </dialog>
  );
}
