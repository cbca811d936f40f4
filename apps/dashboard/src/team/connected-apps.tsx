import { Plug } from "lucide-react";
import type { ReactNode } from "react";
import { LimitMeters } from "../access/limits.tsx";
import { usePagedQuery } from "../api/queries.ts";
import { formatDateTime } from "../format/values.ts";
import { StatusBadge } from "../ui/badge.tsx";
import { DialogButton } from "../ui/dialog.tsx";
import { Card } from "../ui/page.tsx";
import { Empty } from "../ui/states.tsx";
import { PagedTable, TwoLineCell } from "../ui/table.tsx";

export function ConnectedApps(): ReactNode {
  return (
    <Card title="Connected apps" lead="The apps that you allowed to spend this organization's credit.">
      <PagedTable
        pages={usePagedQuery(["connected apps"], (api, page) => api.session.listApps(page))}
        empty={
          <Empty icon={Plug} title="No connected apps">
            To connect one, give an MCP client the address <code>{location.origin}/mcp</code>
          </Empty>
        }
        columns={[
          {
            name: "App",
            cell: ({ name, created_at }) => (
              <TwoLineCell detail={`Connected ${formatDateTime(created_at)}`}>
                <bdi>{name ?? "Unnamed app"}</bdi>
              </TwoLineCell>
            ),
          },
          { name: "Status", cell: ({ status }) => <StatusBadge status={status} /> },
          { name: "Cap", cell: ({ limits }) => <LimitMeters brief limits={limits} /> },
          {
            name: "Last used",
            kind: "number",
            cell: ({ last_used_at }) => (last_used_at ? formatDateTime(last_used_at) : "Never"),
          },
          {
            name: "Actions",
            kind: "actions",
            cell: ({ id }) => (
              <DialogButton
                label="Disconnect"
                variant="small"
                title="Disconnect this app?"
                lead="It loses access at once. Jobs that it has started go on."
                submit="Disconnect app"
                danger
                run={(api) => api.session.disconnectApp(id)}
              />
            ),
          },
        ]}
      />
    </Card>
  );
}
