import type { Model } from "@capstan/sdk";
import type { ReactNode } from "react";
import { currentWait, goingPrice, perUnit } from "../catalog/figures.ts";
import { ModelLink } from "../catalog/model-link.tsx";
import { count } from "../text/format.ts";
import { Table } from "../ui/table.tsx";

/** The longest queue first. */
export function QueueTable({ models, empty }: { models: Model[]; empty: ReactNode }): ReactNode {
  return (
    <Table
      rows={models.toSorted((a, b) => b.queue.waiting - a.queue.waiting)}
      empty={empty}
      columns={[
        { name: "Model", cell: ({ id }) => <ModelLink id={id} /> },
        {
          name: "Waiting",
          kind: "number",
          cell: ({ queue }) => <span className="strong">{count(queue.waiting)}</span>,
        },
        { name: "Running", kind: "number", cell: ({ queue }) => count(queue.running) },
        { name: "GPUs online", kind: "number", cell: ({ queue }) => count(queue.gpus_online) },
        { name: "Wait", kind: "number", cell: currentWait },
        { name: "Price", kind: "number", cell: (model) => `${goingPrice(model)} ${perUnit(model)}` },
      ]}
    />
  );
}
