import type { EventFilter, EventType } from "@capstan/protocol";
import type { Webhook } from "@capstan/sdk";
import { Webhook as WebhookIcon } from "lucide-react";
import type { ReactNode } from "react";
import { Overlap } from "../access/overlap.tsx";
import type { Pages } from "../api/queries.ts";
import { Act } from "../ui/act.tsx";
import { Status } from "../ui/badge.tsx";
import { Secret } from "../ui/copy.tsx";
import { Ask } from "../ui/dialog.tsx";
import { Check, Input } from "../ui/fields.tsx";
import type { Typed } from "../ui/form.tsx";
import { Card } from "../ui/page.tsx";
import { Group } from "../ui/repeater.tsx";
import { Empty } from "../ui/states.tsx";
import { Named, PagedTable } from "../ui/table.tsx";

const EVENTS: Record<EventType, string> = {
  "generation.completed": "A job was delivered.",
  "generation.failed": "A job failed.",
  "generation.cancelled": "A job was cancelled.",
  "billing.usage": "Charges and refunds, by customer.",
  "limit.reached": "A limit refused a request.",
  "balance.low": "Credit is running low.",
  "payout.paid": "Earnings were paid out.",
};
const TYPES = Object.keys(EVENTS) as EventType[];

const covers = (filter: EventFilter, type: EventType): boolean => type.startsWith(filter.replace("*", ""));

function EndpointFields({ webhook }: { webhook?: Webhook }): ReactNode {
  return (
    <>
      <Input
        label="URL"
        name="url"
        type="url"
        required
        placeholder="https://example.com/hooks"
        defaultValue={webhook?.url}
      />
      <Input
        label="Description"
        name="description"
        maxLength={200}
        defaultValue={webhook?.description ?? ""}
      />
      <Group label="Events">
        {TYPES.map((type) => (
          <Check
            key={type}
            name="events"
            value={type}
            label={type}
            hint={EVENTS[type]}
            defaultChecked={webhook?.events.some((filter) => covers(filter, type)) ?? true}
          />
        ))}
      </Group>
    </>
  );
}

function endpointOf(typed: Typed): Pick<Webhook, "url" | "description" | "events"> {
  const events = TYPES.filter((type) => typed.all("events").includes(type));
  if (events.length === 0) throw new Error("Choose at least one event.");
  return {
    url: typed.text("url"),
    description: typed.optional("description") ?? null,
    events: events.length === TYPES.length ? ["*"] : events,
  };
}

const revealSecret = ({ secret }: { secret: string }): ReactNode => (
  <Secret label="signing secret" text={secret} />
);

export function NewEndpointButton(): ReactNode {
  return (
    <Ask
      label="Add endpoint"
      look="primary"
      title="Add an endpoint"
      submit="Add"
      run={(api, typed) => api.webhooks.create(endpointOf(typed))}
      reveal={revealSecret}
    >
      <EndpointFields />
    </Ask>
  );
}

function EndpointActions({ webhook }: { webhook: Webhook }): ReactNode {
  const { id, enabled } = webhook;
  return (
    <>
      {enabled && (
        <Act look="small" run={(api) => api.webhooks.test(id)}>
          Send test
        </Act>
      )}
      <Ask
        label="Edit"
        look="small"
        title="Edit this endpoint"
        submit="Save"
        run={(api, typed) =>
          api.webhooks.update(id, { ...endpointOf(typed), enabled: typed.checked("enabled") })
        }
      >
        <EndpointFields webhook={webhook} />
        <Check name="enabled" label="Enabled" defaultChecked={enabled} />
      </Ask>
      <Ask
        label="Rotate"
        look="small"
        title="Rotate the signing secret"
        lead="Until the old one stops, deliveries carry both signatures."
        submit="Rotate secret"
        run={(api, typed) => api.webhooks.rotate(id, { overlap_seconds: typed.number("overlap") })}
        reveal={revealSecret}
      >
        <Overlap seconds="86400" />
      </Ask>
      <Ask
        label="Delete"
        look="small"
        title="Delete this endpoint?"
        lead="It gets no more events."
        submit="Delete endpoint"
        danger
        run={(api) => api.webhooks.delete(id)}
      />
    </>
  );
}

export function Endpoints({ pages }: { pages: Pages<Webhook> }): ReactNode {
  return (
    <Card title="Endpoints">
      <PagedTable
        pages={pages}
        empty={
          <Empty icon={WebhookIcon} title="No endpoints yet">
            Add one to hear when jobs end, and to bill your customers.
          </Empty>
        }
        columns={[
          {
            name: "Endpoint",
            cell: ({ url, description, disabled_reason }) => (
              <Named detail={disabled_reason ?? description}>{url}</Named>
            ),
          },
          { name: "Events", cell: ({ events }) => (events.includes("*") ? "All" : events.join(", ")) },
          { name: "Status", cell: ({ enabled }) => <Status of={enabled ? "active" : "disabled"} /> },
          { name: "Actions", kind: "actions", cell: (webhook) => <EndpointActions webhook={webhook} /> },
        ]}
      />
    </Card>
  );
}
