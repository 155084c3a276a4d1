import { Check, Copy, LoaderCircle, type IconNode } from "lucide";
import type { ButtonHTMLAttributes, VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { Icon } from "./icon.js";

interface ButtonProps extends ButtonHTMLAttributes {
  look?: "primary" | "danger" | "quiet";
  icon?: IconNode;
  /** The name of a button that shows only its icon. */
  label?: string;
  busy?: boolean;
}

export function Button({ look, icon, label, busy, children, ...rest }: ButtonProps): VNode {
  const shown = busy ? LoaderCircle : icon;
  return (
    <button
      type="button"
      class={`button ${look ?? ""} ${children === undefined ? "square" : ""}`}
      aria-label={label}
      title={label}
      aria-busy={busy}
      {...rest}
    >
      {shown && <Icon of={shown} />}
      {children}
    </button>
  );
}

export function CopyButton({ text, label }: { text: () => string; label: string }): VNode {
  const [outcome, setOutcome] = useState<string>();
  useEffect(() => {
    const timer = setTimeout(() => setOutcome(undefined), 2000);
    return () => clearTimeout(timer);
  }, [outcome]);

  const copy = (): void => {
    navigator.clipboard.writeText(text()).then(
      () => setOutcome("Copied"),
      () => setOutcome("The browser refused to copy"),
    );
  };
  return (
    <span class="copy">
      <span role="status">{outcome}</span>
      <Button
        look="quiet"
        icon={outcome === "Copied" ? Check : Copy}
        label={label}
        onClick={copy}
      />
    </span>
  );
}
