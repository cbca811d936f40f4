import { imageRoutes } from "./openai/images.ts";
import { textRoutes } from "./openai/text.ts";
import { videoRoutes } from "./openai/videos.ts";
import { fileRoutes as replicateFileRoutes } from "./replicate/files.ts";
import { modelRoutes } from "./replicate/models.ts";
import { predictionRoutes } from "./replicate/predictions.ts";
import { streamRoute } from "./replicate/stream.ts";
import type { Route } from "./route.ts";
import { accountRoutes } from "./routes/account.ts";
import { billingRoutes } from "./routes/billing.ts";
import { catalogRoutes } from "./routes/catalog.ts";
import { customerRoutes } from "./routes/customers.ts";
import { deviceRoutes } from "./routes/devices.ts";
import { fileRoutes } from "./routes/files.ts";
import { generationRoutes } from "./routes/generations.ts";
import { keyRoutes } from "./routes/keys.ts";
import { mediaRoutes } from "./routes/media.ts";
import { memberRoutes } from "./routes/members.ts";
import { moderationRoutes } from "./routes/moderation.ts";
import { organizationRoutes } from "./routes/organizations.ts";
import { outputRoutes } from "./routes/outputs.ts";
import { oversightRoutes } from "./routes/oversight.ts";
import { policyRoutes } from "./routes/policy.ts";
import { queueRoutes } from "./routes/queue.ts";
import { sellingRoutes } from "./routes/selling.ts";
import { sessionRoutes } from "./routes/session.ts";
import { usageRoutes } from "./routes/usage.ts";
import { webhookRoutes } from "./routes/webhooks.ts";

export interface Section {
  name: string;
  description: string;
  routes: Route[];
}

export const SECTIONS: Section[] = [
  {
    name: "Generations",
    description: "Submit jobs, follow them and fetch their results.",
    routes: generationRoutes,
  },
  { name: "Files", description: "Media going in and coming out.", routes: [...fileRoutes, ...mediaRoutes] },
  {
    name: "Catalog",
    description: "Models, providers and their live offers. Open to anyone.",
    routes: catalogRoutes,
  },
  { name: "Account", description: "Money, usage and history.", routes: [...accountRoutes, ...usageRoutes] },
  { name: "Billing", description: "Buying credit through Stripe.", routes: billingRoutes },
  { name: "Selling", description: "Standing, earnings and payouts.", routes: sellingRoutes },
  { name: "Customers", description: "Those you resell to.", routes: customerRoutes },
  {
    name: "Keys and policies",
    description: "Who may do what, and how much.",
    routes: [...keyRoutes, ...policyRoutes],
  },
  { name: "Members", description: "The people of an organization.", routes: memberRoutes },
  {
    name: "Sign-in",
    description: "For the dashboard, and for `capstan login`.",
    routes: [...sessionRoutes, ...deviceRoutes],
  },
  { name: "Webhooks", description: "Signed events, retried for two days.", routes: webhookRoutes },
  {
    name: "OpenAI",
    description: "For OpenAI's clients, with `/v1` as their base URL.",
    routes: [...textRoutes, ...imageRoutes, ...videoRoutes],
  },
  {
    name: "Replicate",
    description: "For Replicate's clients and the AI SDK, with `/replicate/v1` as their base URL.",
    routes: [...predictionRoutes, streamRoute, ...modelRoutes, ...replicateFileRoutes],
  },
  {
    name: "Provider protocol",
    description: "How an agent takes and delivers jobs.",
    routes: [...queueRoutes, ...outputRoutes],
  },
  {
    name: "Operator",
    description: "Running the marketplace.",
    routes: [...organizationRoutes, ...oversightRoutes, ...moderationRoutes],
  },
];

export const ROUTES: Route[] = SECTIONS.flatMap((section) => section.routes);
