import type { LiveOffer } from "@capstan/protocol";
import type { Model } from "@capstan/sdk";
import { Link } from "@tanstack/react-router";
import { ServerOff } from "lucide-react";
import type { ReactNode } from "react";
import { duration, NONE, percent, plural, price, UNITS, words } from "../text/format.ts";
import { Status } from "../ui/badge.tsx";
import { Card } from "../ui/page.tsx";
import { Empty } from "../ui/states.tsx";
import { Named, Table } from "../ui/table.tsx";
import { perUnit } from "./figures.ts";

function speedOf(
  { figures: { seconds_per_unit: seconds } }: LiveOffer,
  { pricing: { unit } }: Model,
): string {
  if (!seconds) return NONE;
  return unit === "million_tokens"
    ? `${Math.round(1e6 / seconds)} tokens/s`
    : `${duration(seconds)} per ${UNITS[unit]}`;
}

export function NobodyOnline({ children }: { children: ReactNode }): ReactNode {
  return (
    <Empty
      icon={ServerOff}
      title="No provider is online"
      action={
        <Link to="/sell" className="button">
          Sell GPU time
        </Link>
      }
    >
      {children}
    </Empty>
  );
}

export function Offers({ model }: { model: Model }): ReactNode {
  return (
    <Card
      title="Offers"
      lead="Cheapest first. The gateway measures speed and reliability itself, on paid jobs."
    >
      <Table
        rows={model.offers}
        empty={
          <NobodyOnline>
            {model.queue.waiting > 0
              ? `${plural(model.queue.waiting, "job")} waiting for the first.`
              : "A job waits for one, at no cost."}
          </NobodyOnline>
        }
        columns={[
          {
            name: "Provider",
            cell: (offer) => (
              <Named detail={offer.loras.length > 0 && `LoRAs: ${offer.loras.join(", ")}`}>
                {offer.provider_name}
              </Named>
            ),
          },
          { name: "Standing", cell: (offer) => <Status of={offer.standing} /> },
          { name: "GPU", cell: (offer) => offer.gpu ?? NONE },
          {
            name: words(perUnit(model)),
            kind: "number",
            cell: (offer) => <span className="strong">{price(offer.price_usd)}</span>,
          },
          { name: "Speed", kind: "number", cell: (offer) => speedOf(offer, model) },
          { name: "Reliability", kind: "number", cell: ({ figures }) => percent(figures.success_rate) },
          {
            name: "Free slots",
            kind: "number",
            cell: ({ slots, busy_slots }) => `${slots - busy_slots} of ${slots}`,
          },
        ]}
      />
    </Card>
  );
}
