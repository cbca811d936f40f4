import type { EventFilter, EventType } from "@capstan/protocol";
import type { Webhook } from "@capstan/sdk";
import { Webhook as WebhookIcon } from "lucide-react";
import type { ReactNode } from "react";
import type { PagedQuery } from "../api/queries.ts";
import { ActionButton } from "../ui/action-button.tsx";
import { StatusBadge } from "../ui/badge.tsx";
import { DialogButton } from "../ui/dialog.tsx";
import { Checkbox, Input } from "../ui/fields.tsx";
import type { FormValues } from "../ui/form.tsx";
import { Card } from "../ui/page.tsx";
import { FieldGroup } from "../ui/repeater.tsx";
import { OverlapField, Secret } from "../ui/secret.tsx";
import { Empty } from "../ui/states.tsx";
import { PagedTable, TwoLineCell } from "../ui/table.tsx";

const EVENTS: Record<EventType, string> = {
  "generation.completed": "A job was delivered.",
  "generation.failed": "A job failed.",
  "generation.cancelled": "A job was cancelled.",
  "billing.usage": "Charges and refunds, by customer.",
  "customer.balance_low": "A prepaid customer is running low.",
  "limit.reached": "A limit refused a request.",
  "balance.low": "Credit is running low.",
  "dispute.opened": "A bank questioned a top-up.",
  "dispute.updated": "What a dispute holds or has taken changed.",
  "dispute.closed": "A dispute ended.",
  "top_up.succeeded": "A payment became credit.",
  "top_up.failed": "A payment failed.",
  "top_up.requires_action": "An automatic top-up needs your approval.",
  "payout.paid": "Earnings were paid out.",
  "payout.failed": "A payout failed.",
  "payout.reversed": "A payout was taken back.",
  "payout_account.changed": "The payout account was created or removed.",
};
const TYPES = Object.keys(EVENTS) as EventType[];

const matchesFilter = (filter: EventFilter, type: EventType): boolean =>
  type.startsWith(filter.replace("*", ""));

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
      <FieldGroup label="Events">
        {TYPES.map((type) => (
          <Checkbox
            key={type}
            name="events"
            value={type}
            label={type}
            hint={EVENTS[type]}
            defaultChecked={webhook?.events.some((filter) => matchesFilter(filter, type)) ?? true}
          />
        ))}
      </FieldGroup>
    </>
  );
}

function readEndpoint(form: FormValues): Pick<Webhook, "url" | "description" | "events"> {
  const events = TYPES.filter((type) => form.all("events").includes(type));
  if (events.length === 0) throw new Error("Choose at least one event.");
  return {
    url: form.text("url"),
    description: form.optional("description") ?? null,
    events: events.length === TYPES.length ? ["*"] : events,
  };
}

const revealSecret = ({ secret }: { secret: string }): ReactNode => (
  <Secret label="signing secret" text={secret} />
);

export function NewEndpointButton(): ReactNode {
  return (
    <DialogButton
      label="Add endpoint"
      variant="primary"
      title="Add an endpoint"
      submit="Add"
      run={(api, form) => api.webhooks.create(readEndpoint(form))}
      reveal={revealSecret}
    >
      <EndpointFields />
    </DialogButton>
  );
}

function EndpointActions({ webhook }: { webhook: Webhook }): ReactNode {
  const { id, enabled } = webhook;
  return (
    <>
      {enabled && (
        <ActionButton variant="small" run={(api) => api.webhooks.test(id)}>
          Send test
        </ActionButton>
      )}
      <DialogButton
        label="Edit"
        variant="small"
        title="Edit this endpoint"
        submit="Save"
        run={(api, form) =>
          api.webhooks.update(id, { ...readEndpoint(form), enabled: form.checked("enabled") })
        }
      >
        <EndpointFields webhook={webhook} />
        <Checkbox name="enabled" label="Enabled" defaultChecked={enabled} />
      </DialogButton>
      <DialogButton
        label="Rotate"
        variant="small"
        title="Rotate the signing secret"
        lead="Until the old one stops, deliveries carry both signatures."
        submit="Rotate secret"
        run={(api, form) => api.webhooks.rotate(id, { overlap_seconds: form.number("overlap") })}
        reveal={revealSecret}
      >
        <OverlapField seconds="86400" />
      </DialogButton>
      <DialogButton
        label="Delete"
        variant="small"
        title="Delete this endpoint?"
        lead="It gets no more events."
        submit="Delete endpoint"
        danger
        run={(api) => api.webhooks.delete(id)}
      />
    </>
  );
}

export function Endpoints({ pages }: { pages: PagedQuery<Webhook> }): ReactNode {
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
              <TwoLineCell detail={disabled_reason ?? description}>{url}</TwoLineCell>
            ),
          },
          { name: "Events", cell: ({ events }) => (events.includes("*") ? "All" : events.join(", ")) },
          { name: "Status", cell: ({ enabled }) => <StatusBadge status={enabled ? "active" : "disabled"} /> },
          { name: "Actions", kind: "actions", cell: (webhook) => <EndpointActions webhook={webhook} /> },
        ]}
      />
    </Card>
  );
}
