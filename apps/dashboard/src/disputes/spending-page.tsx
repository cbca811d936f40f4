import type { RefundRequest } from "@capstan/protocol";
import type { Capstan } from "@capstan/sdk";
import { Link, useNavigate } from "@tanstack/react-router";
import { ReceiptText } from "lucide-react";
import type { ReactNode } from "react";
import { LIVE_REFRESH_MS } from "../api/cache.ts";
import { useApiQuery, usePagedQuery } from "../api/queries.ts";
import { formatDateTime, formatMoney } from "../format/values.ts";
import { StatusBadge } from "../ui/badge.tsx";
import { DialogButton } from "../ui/dialog.tsx";
import { Checkbox, Input } from "../ui/fields.tsx";
import { Card, Page, Stats } from "../ui/page.tsx";
import { Empty, Loaded } from "../ui/states.tsx";
import { PagedTable, TwoLineCell } from "../ui/table.tsx";

interface RefundProps {
  label: string;
  title: string;
  small?: boolean;
  run: (api: Capstan, request: RefundRequest) => Promise<unknown>;
}

function Refund({ label, title, small, run }: RefundProps): ReactNode {
  return (
    <DialogButton
      label={label}
      variant={small ? "small" : undefined}
      title={title}
      lead="The buyer gets the credit back, and the provider loses the earning. That cannot be undone."
      submit="Confirm refund"
      danger
      run={(api, form) =>
        run(api, { resolution: form.optional("resolution"), provider_at_fault: form.checked("fault") })
      }
    >
      <Input label="Note to the buyer" name="resolution" maxLength={200} />
      <Checkbox name="fault" label="The provider is at fault" hint="It lowers the provider's success rate." />
    </DialogButton>
  );
}

const NOTHING_SPENT = (
  <Empty icon={ReceiptText} title="No paid jobs">
    This buyer has paid no provider in this period.
  </Empty>
);

/** Shows where a buyer's credit went. `since` is a day in UTC. */
export function SpendingPage({ buyer, since }: { buyer: string; since: string | undefined }): ReactNode {
  const navigate = useNavigate({ from: "/operator/disputes" });
  const period = { start_time: since && `${since}T00:00:00Z` };
  const jobs = since ? `jobs since ${since}` : "jobs";
  const live = { everyMs: LIVE_REFRESH_MS };
  const organization = useApiQuery(["inspected", buyer], (api) => api.operator.getOrganization(buyer));
  const providers = usePagedQuery(
    ["spending", buyer, since],
    (api, page) => api.operator.disputes.listSpending(buyer, { ...page, ...period }),
    live,
  );
  const charges = usePagedQuery(
    ["charges", buyer, since],
    (api, page) => api.operator.disputes.listCharges(buyer, { ...page, ...period }),
    live,
  );
  return (
    <Page
      title={organization.data?.name ?? "Buyer"}
      lead={<code>{buyer}</code>}
      back={<Link to="/operator/disputes">Disputes</Link>}
      actions={
        <Refund
          label="Refund all"
          title={`Refund all of this buyer's ${jobs}?`}
          run={(api, request) => api.operator.disputes.refundBuyer(buyer, { ...request, ...period })}
        />
      }
    >
      <Loaded query={organization}>
        {({ available_usd, held_usd }) => (
          <>
            <Stats
              stats={[
                ["Available credit", formatMoney(available_usd)],
                ["Held for jobs", formatMoney(held_usd)],
              ]}
            />
            <Card
              title="By provider"
              actions={
                <Input
                  label="Since"
                  type="date"
                  defaultValue={since}
                  onChange={({ target }) =>
                    navigate({ search: { buyer, since: target.value }, replace: true })
                  }
                />
              }
            >
              <PagedTable
                pages={providers}
                empty={NOTHING_SPENT}
                columns={[
                  {
                    name: "Provider",
                    cell: ({ provider, provider_name }) => (
                      <TwoLineCell detail={<code>{provider}</code>}>
                        <Link to="/operator/organizations" search={{ id: provider }}>
                          {provider_name ?? "Unknown"}
                        </Link>
                      </TwoLineCell>
                    ),
                  },
                  { name: "Jobs", kind: "number", cell: ({ generations }) => generations },
                  { name: "Paid", kind: "number", cell: ({ cost_usd }) => formatMoney(cost_usd) },
                  { name: "Refunded", kind: "number", cell: ({ refunded_usd }) => formatMoney(refunded_usd) },
                  {
                    name: "Actions",
                    kind: "actions",
                    cell: ({ provider, cost_usd, refunded_usd }) =>
                      refunded_usd < cost_usd && (
                        <Refund
                          key={provider}
                          small
                          label="Refund these"
                          title={`Refund this buyer's ${jobs} with this provider?`}
                          run={(api, request) =>
                            api.operator.disputes.refundBuyer(buyer, { ...request, ...period, provider })
                          }
                        />
                      ),
                  },
                ]}
              />
            </Card>
            <Card title="By job">
              <PagedTable
                pages={charges}
                empty={NOTHING_SPENT}
                columns={[
                  {
                    name: "Job",
                    cell: ({ model, generation_id }) => (
                      <TwoLineCell detail={<code>{generation_id}</code>}>{model}</TwoLineCell>
                    ),
                  },
                  { name: "Provider", cell: ({ provider }) => <code>{provider}</code> },
                  { name: "Ended", cell: ({ ended_at }) => formatDateTime(ended_at) },
                  { name: "Paid", kind: "number", cell: ({ cost_usd }) => formatMoney(cost_usd) },
                  {
                    name: "Actions",
                    kind: "actions",
                    cell: ({ generation_id: id, refunded }) =>
                      refunded ? (
                        <StatusBadge status="refunded" />
                      ) : (
                        <Refund
                          key={id}
                          small
                          label="Refund"
                          title="Refund this job?"
                          run={(api, request) => api.operator.disputes.refundGeneration(id, request)}
                        />
                      ),
                  },
                ]}
              />
            </Card>
          </>
        )}
      </Loaded>
    </Page>
  );
}
