import type { ReactNode } from "react";
import { Dropdown } from "../ui/fields.tsx";

const OVERLAPS = { "0": "At once", "3600": "In an hour", "86400": "In a day", "604800": "In a week" };

/** The field `overlap`, in seconds. */
export function Overlap({ seconds }: { seconds: keyof typeof OVERLAPS }): ReactNode {
  return (
    <Dropdown label="The old secret stops working" name="overlap" options={OVERLAPS} defaultValue={seconds} />
  );
}
