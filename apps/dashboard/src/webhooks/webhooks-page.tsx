import { Link, useNavigate, useSearch } from "@tanstack/react-router";
import { Send } from "lucide-react";
import type { ReactNode } from "react";
import { LIVE_MS } from "../api/cache.ts";
import { usePages } from "../api/queries.ts";
import { oneOf } from "../search.ts";
import { momentOf, NONE } from "../text/format.ts";
import { Status } from "../ui/badge.tsx";
import { Select } from "../ui/choices.tsx";
import { Card, Page } from "../ui/page.tsx";
import { Empty } from "../ui/states.tsx";
import { Named, PagedTable } from "../ui/table.tsx";
import { DeliveryDialog } from "./delivery.tsx";
import { Endpoints, NewEndpointButton } from "./endpoints.tsx";

const STATUSES = { pending: "Pending", succeeded: "Succeeded", failed: "Failed" };

export function WebhooksPage(): ReactNode {
  const search = useSearch({ from: "/console/webhooks" });
  const navigate = useNavigate({ from: "/webhooks" });
  const show = (changes: typeof search) =>
    navigate({ search: { ...search, ...changes }, replace: true, resetScroll: false });
  const query = { webhook_id: search.webhook, status: oneOf(STATUSES, search.status) };
  const endpoints = usePages(["webhooks"], (api, page) => api.webhooks.list(page));
  const deliveries = usePages(
    ["deliveries", query],
    (api, page) => api.webhooks.deliveries({ ...query, ...page }),
    { everyMs: LIVE_MS },
  );
  const urls = Object.fromEntries(endpoints.data?.map(({ id, url }) => [id, url]) ?? []);
  const filters = (
    <>
      <Select
        label="Endpoint"
        options={{ "": "Any endpoint", ...urls }}
        value={search.webhook ?? ""}
        onChange={(webhook) => show({ webhook })}
      />
      <Select
        label="Status"
        options={{ "": "Any status", ...STATUSES }}
        value={query.status ?? ""}
        onChange={(status) => show({ status })}
      />
    </>
  );
  return (
    <Page
      title="Webhooks"
      lead="Events are signed, and retried for two days."
      actions={<NewEndpointButton />}
    >
      <Endpoints pages={endpoints} />
      <Card title="Deliveries" actions={filters}>
        <PagedTable
          pages={deliveries}
          empty={
            <Empty icon={Send} title="No deliveries">
              Send a test to an endpoint, and it appears here.
            </Empty>
          }
          columns={[
            {
              name: "Event",
              cell: ({ id, event_type, url }) => (
                <Named detail={url}>
                  <Link to="/webhooks" search={{ ...search, delivery: id }} resetScroll={false}>
                    {event_type}
                  </Link>
                </Named>
              ),
            },
            { name: "Status", cell: ({ status }) => <Status of={status} /> },
            {
              name: "Last answer",
              cell: ({ attempts }) => attempts.at(-1)?.status_code ?? attempts.at(-1)?.error ?? NONE,
            },
            { name: "Tries", kind: "number", cell: ({ attempts }) => attempts.length },
            { name: "Time", kind: "number", cell: ({ created_at }) => momentOf(created_at) },
          ]}
        />
      </Card>
      {search.delivery && (
        <DeliveryDialog id={search.delivery} onClose={() => show({ delivery: undefined })} />
      )}
    </Page>
  );
}
