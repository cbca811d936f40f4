import type { Role } from "@capstan/protocol";
import type { Capstan, Key, NewKey, Policy } from "@capstan/sdk";
import { Link } from "@tanstack/react-router";
import { KeyRound } from "lucide-react";
import { type ReactNode, useState } from "react";
import { usePages } from "../api/queries.ts";
import { oneOf } from "../search.ts";
import { momentOf, words } from "../text/format.ts";
import { Status } from "../ui/badge.tsx";
import { Secret } from "../ui/copy.tsx";
import { Ask } from "../ui/dialog.tsx";
import { Dropdown, Input } from "../ui/fields.tsx";
import type { Typed } from "../ui/form.tsx";
import { Empty } from "../ui/states.tsx";
import { Named, PagedTable } from "../ui/table.tsx";
import { LimitMeters } from "./limits.tsx";
import { PolicyEditor } from "./policy-editor.tsx";

const ROLES: Record<Role, string> = {
  inference: "Inference: submits jobs",
  provider: "Provider: runs an agent",
  master: "Master: manages the organization",
};

const LIFETIMES = {
  "": "Never",
  "7": "In 7 days",
  "30": "In 30 days",
  "90": "In 90 days",
  "365": "In a year",
};
const DAY_MS = 86_400_000;

export const nameOf = ({ name }: Key): string => name ?? "Unnamed key";

export const revealKey = ({ key }: NewKey): ReactNode => <Secret label="key" text={key} />;

/** For the organization, or for the customer with this id. */
export function NewKeyButton({ customer }: { customer?: string }): ReactNode {
  const [role, setRole] = useState<Role>("inference");
  const [policy, setPolicy] = useState<Policy>({});
  function create(api: Capstan, typed: Typed): Promise<NewKey> {
    const days = typed.number("days");
    const expires_at = days > 0 ? new Date(Date.now() + days * DAY_MS).toISOString() : undefined;
    const request = { name: typed.optional("name"), expires_at, ...(role === "inference" && { policy }) };
    return customer ? api.customers.createKey(customer, request) : api.keys.create({ ...request, role });
  }
  return (
    <Ask
      label="Create key"
      look="primary"
      title="Create a key"
      wide
      submit="Create"
      run={create}
      onDone={() => setPolicy({})}
      reveal={revealKey}
    >
      <div className="fields">
        <Input label="Name" name="name" maxLength={200} placeholder="Production" />
        {!customer && (
          <Dropdown
            label="Role"
            options={ROLES}
            value={role}
            onChange={({ target }) => setRole(oneOf(ROLES, target.value) ?? role)}
          />
        )}
        <Dropdown label="Expires" name="days" options={LIFETIMES} />
      </div>
      {role === "inference" && <PolicyEditor value={policy} onChange={setPolicy} />}
    </Ask>
  );
}

export function KeyTable({ customer }: { customer?: string }): ReactNode {
  return (
    <PagedTable
      pages={usePages(["keys", customer], (api, page) => api.keys.list({ ...page, customer }))}
      empty={
        <Empty icon={KeyRound} title="No keys yet">
          Create one {customer ? "to hand to this customer" : "to call the API from your own code"}.
        </Empty>
      }
      columns={[
        {
          name: "Key",
          cell: (key) => (
            <Named detail={<code>{key.hint}</code>}>
              <Link to="/keys/$id" params={{ id: key.id }}>
                {nameOf(key)}
              </Link>
            </Named>
          ),
        },
        {
          name: "Role",
          cell: ({ role, customer_id }) => (customer_id === null ? words(role) : `Customer ${customer_id}`),
        },
        { name: "Status", cell: ({ status }) => <Status of={status} /> },
        { name: "Limits", cell: ({ limits }) => <LimitMeters brief limits={limits} /> },
        {
          name: "Last used",
          kind: "number",
          cell: ({ last_used_at }) => (last_used_at ? momentOf(last_used_at) : "Never"),
        },
      ]}
    />
  );
}
