import type { ComponentChildren, VNode } from "preact";
import { useId } from "preact/hooks";

interface FieldProps {
  label: string;
  value: string;
  onChange?: (value: string) => void;
  hint?: string;
  type?: "text" | "password" | "datetime-local";
  suggestions?: readonly string[];
  placeholder?: string;
  autocomplete?: string;
  inputMode?: "numeric";
  required?: boolean;
  disabled?: boolean;
  autofocus?: boolean;
}

export function Field(props: FieldProps): VNode {
  const { label, hint, onChange, suggestions, type = "text", ...rest } = props;
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <input
        id={id}
        // The typings tie each type to its own ARIA roles, and take no union.
        // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-assertion
        type={type as "text"}
        list={suggestions && `${id}-list`}
        aria-describedby={hint && `${id}-hint`}
        autocomplete="off"
        autocapitalize="off"
        spellcheck={false}
        onInput={(event) => onChange?.(event.currentTarget.value)}
        {...rest}
      />
      {suggestions && (
        <datalist id={`${id}-list`}>
          {suggestions.map((each) => (
            <option value={each} />
          ))}
        </datalist>
      )}
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

interface SelectProps {
  label: string;
  value: string;
  /** Each a value, or a value and what to call it. */
  options: readonly (string | readonly [string, string])[];
  onChange: (value: string) => void;
  /** In a toolbar, the label is for screen readers alone. */
  bare?: boolean;
}

export function Select({ label, value, options, onChange, bare }: SelectProps): VNode {
  const id = useId();
  const pairs = options.map((each) => (typeof each === "string" ? [each, each] : each));
  return (
    <div class="field">
      <label for={id} class={bare ? "unseen" : undefined}>
        {label}
      </label>
      <select id={id} value={value} onChange={(event) => onChange(event.currentTarget.value)}>
        {pairs.map(([each, name]) => (
          <option value={each}>{name}</option>
        ))}
        {!pairs.some(([each]) => each === value) && <option value={value}>{value}</option>}
      </select>
    </div>
  );
}

interface CheckboxProps {
  checked: boolean;
  onChange: (checked: boolean) => void;
  children: ComponentChildren;
}

export function Checkbox({ checked, onChange, children }: CheckboxProps): VNode {
  return (
    <label class="checkbox">
      <input
        type="checkbox"
        checked={checked}
        onChange={(event) => onChange(event.currentTarget.checked)}
      />
      <span>{children}</span>
    </label>
  );
}

interface ChecklistProps {
  label: string;
  options: readonly string[];
  chosen: readonly string[];
  onChange: (chosen: string[]) => void;
}

export function Checklist({ label, options, chosen, onChange }: ChecklistProps): VNode {
  const toggle = (option: string, checked: boolean): void =>
    onChange(options.filter((each) => (each === option ? checked : chosen.includes(each))));
  return (
    <fieldset class="field">
      <legend>{label}</legend>
      <div class="checklist">
        {options.map((option) => (
          <Checkbox checked={chosen.includes(option)} onChange={(on) => toggle(option, on)}>
            {option}
          </Checkbox>
        ))}
      </div>
    </fieldset>
  );
}
