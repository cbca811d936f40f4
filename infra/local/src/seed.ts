import type { Capstan } from "@capstan/sdk";
import type { DemoKeys } from "./credentials.ts";

const DEMO_CREDIT_USD = 100;

/** Two organizations, because a job on one's own agent is free and would move no money. Safe to repeat. */
export async function seedDemo({ operator }: Capstan): Promise<DemoKeys> {
  const buyer = await operator.createOrganization(
    { name: "Demo buyer", credit_usd: DEMO_CREDIT_USD },
    { idempotencyKey: "demo-buyer" },
  );
  const provider = await operator.createOrganization(
    { name: "Demo provider" },
    { idempotencyKey: "demo-provider" },
  );
  await operator.setStanding(provider.id, { standing: "trusted" });
  return { apiKey: buyer.keys.inference, masterKey: buyer.keys.master, providerKey: provider.keys.provider };
}
