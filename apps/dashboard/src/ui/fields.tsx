import { type ComponentProps, type ReactNode, useId } from "react";
import { Options } from "./choices.tsx";
import { Prose } from "./states.tsx";

export interface Labelled {
  label: string;
  hint?: string | undefined;
}

type Wiring = { id: string; "aria-describedby": string | undefined };

export function Field({
  label,
  hint,
  children,
}: Labelled & { children: (wiring: Wiring) => ReactNode }): ReactNode {
  const id = useId();
  return (
    <div className="field">
      <label htmlFor={id}>{label}</label>
      {children({ id, "aria-describedby": hint && `${id}-hint` })}
      {hint && (
        <p className="hint" id={`${id}-hint`}>
          <Prose text={hint} />
        </p>
      )}
    </div>
  );
}

export function Input({ label, hint, ...input }: Labelled & ComponentProps<"input">): ReactNode {
  return <Field {...{ label, hint }}>{(wiring) => <input {...wiring} {...input} />}</Field>;
}

export function TextArea({ label, hint, ...area }: Labelled & ComponentProps<"textarea">): ReactNode {
  return <Field {...{ label, hint }}>{(wiring) => <textarea rows={3} {...wiring} {...area} />}</Field>;
}

export function Dropdown({
  label,
  hint,
  options,
  ...select
}: Labelled & { options: Record<string, string> } & ComponentProps<"select">): ReactNode {
  return (
    <Field {...{ label, hint }}>
      {(wiring) => (
        <select {...wiring} {...select}>
          <Options of={options} />
        </select>
      )}
    </Field>
  );
}

type NumberProps = Labelled &
  Omit<ComponentProps<"input">, "value" | "onChange"> & {
    value: number | undefined;
    onChange: (value: number | undefined) => void;
  };

/** Empty is undefined, and 0 is 0. */
export function NumberInput({ value, onChange, ...input }: NumberProps): ReactNode {
  return (
    <Input
      type="number"
      step="any"
      {...input}
      value={value ?? ""}
      onChange={({ target }) => onChange(target.value === "" ? undefined : target.valueAsNumber)}
    />
  );
}

export function Check({ label, hint, ...input }: Labelled & ComponentProps<"input">): ReactNode {
  return (
    <label className="check">
      <input type="checkbox" {...input} />
      <span>
        {label}
        {hint && <span className="hint">{hint}</span>}
      </span>
    </label>
  );
}
