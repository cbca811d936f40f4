import { LIMITS } from "@capstan/protocol";
import type { ReactNode } from "react";
import { useRead } from "../api/queries.ts";
import { useTenant } from "../api/session.ts";
import { optionsOf, Select } from "../ui/choices.tsx";

/** Offers the newest customers. Any other's page links here with its own id. */
export function CustomerFilter({
  value,
  onChange,
}: {
  value: string | undefined;
  onChange: (customer: string) => void;
}): ReactNode {
  const { data } = useRead(["customer ids"], (api) => api.customers.list({ limit: LIMITS.pageSize }), {
    enabled: useTenant().manages,
  });
  const ids = [...(data?.data.map(({ customer_id }) => customer_id) ?? []), ...(value ? [value] : [])];
  return (
    ids.length > 0 && (
      <Select
        label="Customer"
        options={{ "": "Any customer", ...optionsOf(ids) }}
        value={value ?? ""}
        onChange={onChange}
      />
    )
  );
}
