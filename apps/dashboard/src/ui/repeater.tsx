import { Plus, Trash2 } from "lucide-react";
import type { ReactNode } from "react";
import type { Labelled } from "./fields.tsx";
import { Prose } from "./states.tsx";

export function Group({ label, hint, children }: Labelled & { children: ReactNode }): ReactNode {
  return (
    <fieldset className="group">
      <legend>{label}</legend>
      {hint && (
        <p className="hint">
          <Prose text={hint} />
        </p>
      )}
      {children}
    </fieldset>
  );
}

interface RepeaterProps<Item> extends Labelled {
  noun: string;
  items: Item[];
  blank: Item;
  max: number;
  onChange: (items: Item[]) => void;
  children: (item: Item, change: (item: Item) => void) => ReactNode;
}

/** A list that is edited in place. Its rows must keep no state of their own, since they are known by position. */
export function Repeater<Item>({
  noun,
  items,
  blank,
  max,
  onChange,
  children,
  ...labelled
}: RepeaterProps<Item>): ReactNode {
  return (
    <Group {...labelled}>
      {items.map((item, index) => (
        // biome-ignore lint/suspicious/noArrayIndexKey: a row has no identity but its place.
        <div className="repeated" key={index}>
          <div className="fields">{children(item, (changed) => onChange(items.with(index, changed)))}</div>
          <button
            type="button"
            className="button icon"
            aria-label={`Remove ${noun} ${index + 1}`}
            onClick={() => onChange(items.toSpliced(index, 1))}
          >
            <Trash2 size={14} />
          </button>
        </div>
      ))}
      {items.length < max && (
        <button type="button" className="button small" onClick={() => onChange([...items, blank])}>
          <Plus size={14} /> Add {noun}
        </button>
      )}
    </Group>
  );
}
