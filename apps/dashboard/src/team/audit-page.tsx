import { ScrollText } from "lucide-react";
import type { ReactNode } from "react";
import { LIVE_MS } from "../api/cache.ts";
import { usePages } from "../api/queries.ts";
import { momentOf, NONE, words } from "../text/format.ts";
import { Card, Page } from "../ui/page.tsx";
import { Empty } from "../ui/states.tsx";
import { Named, PagedTable } from "../ui/table.tsx";
import { useKeyNames } from "./members.ts";

/** `{a: {b: [1, 2]}, c: 3}` as `a (b (1, 2)) · c: 3`, without what is empty. */
function describe(value: unknown): string {
  if (typeof value !== "object") return String(value);
  if (Array.isArray(value)) return value.map(describe).join(", ");
  return Object.entries(value ?? {})
    .map(([name, inner]) => ({
      name: name.replaceAll("_", " "),
      text: describe(inner),
      nests: typeof inner === "object",
    }))
    .flatMap(({ name, text, nests }) => (text === "" ? [] : nests ? `${name} (${text})` : `${name}: ${text}`))
    .join(" · ");
}

export function AuditPage(): ReactNode {
  const keyName = useKeyNames();
  return (
    <Page title="Audit log" lead="Every change to keys, customers, policies, webhooks and members.">
      <Card>
        <PagedTable
          pages={usePages(["audit"], (api, page) => api.audit(page), { everyMs: LIVE_MS })}
          empty={
            <Empty icon={ScrollText} title="Nothing has changed yet">
              A change appears here a moment after it is made.
            </Empty>
          }
          columns={[
            {
              name: "Change",
              cell: ({ action, target }) => (
                <Named detail={<code className="whole">{target}</code>}>{words(action)}</Named>
              ),
            },
            {
              name: "Details",
              cell: ({ details }) => <span className="muted">{describe(details) || NONE}</span>,
            },
            {
              name: "By",
              cell: ({ actor }) => (
                <span className="whole">{actor.startsWith("key_") ? keyName(actor) : words(actor)}</span>
              ),
            },
            { name: "Time", kind: "number", cell: ({ created_at }) => momentOf(created_at) },
          ]}
        />
      </Card>
    </Page>
  );
}
