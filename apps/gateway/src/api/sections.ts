import { backupRoutes } from "./backup/backup-routes.ts";
import { restoreRoutes } from "./backup/restore-routes.ts";
import { catalogRoutes } from "./catalog/routes.ts";
import { doctorRoutes } from "./doctor/routes.ts";
import { falRoutes } from "./fal/routes.ts";
import type { Route, Section } from "./http/route.ts";
import { operatorInspectionRoutes, providerInspectionRoute } from "./inspection/results.ts";
import { inspectionTaskRoutes } from "./inspection/tasks.ts";
import { mcpRoute } from "./mcp/route.ts";
import { accountRoutes } from "./native/account.ts";
import { billingRoutes } from "./native/billing.ts";
import { customerRoutes } from "./native/customers.ts";
import { listDisputesRoute, listEarningHoldsRoute } from "./native/disputes.ts";
import { fileRoutes, mediaRoutes } from "./native/files.ts";
import { generationRoutes } from "./native/generations.ts";
import { keyRoutes } from "./native/keys.ts";
import { ledgerRoutes } from "./native/ledger.ts";
import { memberRoutes } from "./native/members.ts";
import { policyRoutes } from "./native/policy.ts";
import { sellingRoutes } from "./native/selling.ts";
import { tokenRoutes } from "./native/tokens.ts";
import { usageRoutes } from "./native/usage.ts";
import { walletRoutes } from "./native/wallets.ts";
import { webhookRoutes } from "./native/webhooks.ts";
import { oauthRoutes } from "./oauth/routes.ts";
import { imageRoutes } from "./openai/images.ts";
import { textRoutes } from "./openai/text.ts";
import { videoRoutes } from "./openai/videos.ts";
import { bookRoutes } from "./operator/books.ts";
import { creditRoutes } from "./operator/credits.ts";
import { disputeRoutes } from "./operator/disputes.ts";
import { marketRoutes } from "./operator/market.ts";
import { moderationRoutes } from "./operator/moderation.ts";
import { organizationRoutes } from "./operator/organizations.ts";
import { operatorPayoutRoutes } from "./operator/payouts.ts";
import { personalDataRoutes } from "./operator/personal-data/routes.ts";
import { userRoutes } from "./operator/users.ts";
import { outputRoutes } from "./provider/outputs.ts";
import { queueRoutes } from "./provider/polling.ts";
import { operatorQueueRoutes } from "./queues/routes.ts";
import { replicateAccountRoute } from "./replicate/account.ts";
import { replicateFileRoutes } from "./replicate/files.ts";
import { modelRoutes } from "./replicate/models.ts";
import { predictionRoutes } from "./replicate/predictions.ts";
import { streamRoute } from "./replicate/stream.ts";
import { responseRoute } from "./responses/routes.ts";
import { deviceRoutes } from "./sign-in/devices.ts";
import { sessionRoutes } from "./sign-in/session.ts";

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
  {
    name: "Account",
    description: "Money, usage and history.",
    routes: [...accountRoutes, ...ledgerRoutes, ...usageRoutes],
  },
  { name: "Billing", description: "Buying credit through Stripe.", routes: billingRoutes },
  {
    name: "Selling",
    description: "Standing, earnings and payouts.",
    routes: [...sellingRoutes, providerInspectionRoute],
  },
  {
    name: "Disputes",
    description: "Disputed payments, the earnings that they hold, and the operator's refunds.",
    routes: [listDisputesRoute, listEarningHoldsRoute, ...disputeRoutes],
  },
  { name: "Customers", description: "Those you resell to.", routes: [...customerRoutes, ...walletRoutes] },
  {
    name: "Keys and policies",
    description: "Who may do what, and how much.",
    routes: [...keyRoutes, ...policyRoutes],
  },
  { name: "Tokens", description: "Short-lived access for a customer's browser.", routes: tokenRoutes },
  { name: "Members", description: "The people of an organization.", routes: memberRoutes },
  {
    name: "Sign-in",
    description: "For the dashboard, and for `capstan login`.",
    routes: [...sessionRoutes, ...deviceRoutes],
  },
  {
    name: "OAuth",
    description: "How an app gets access to `/mcp` with a user's consent.",
    routes: oauthRoutes,
  },
  { name: "Webhooks", description: "Signed events, retried for two days.", routes: webhookRoutes },
  {
    name: "OpenAI",
    description: "For OpenAI's clients, with `/v1` as their base URL.",
    routes: [responseRoute, ...textRoutes, ...imageRoutes, ...videoRoutes],
  },
  {
    name: "Replicate",
    description: "For Replicate's clients and the AI SDK, with `/replicate/v1` as their base URL.",
    routes: [...predictionRoutes, streamRoute, ...modelRoutes, ...replicateFileRoutes, replicateAccountRoute],
  },
  { name: "MCP", description: "Tools for Claude, ChatGPT and other assistants.", routes: [mcpRoute] },
  {
    name: "fal",
    description: "For fal's JavaScript and Python clients, which send `Authorization: Key …`.",
    routes: falRoutes,
  },
  {
    name: "Provider protocol",
    description: "How an agent takes and delivers jobs.",
    routes: [...queueRoutes, ...outputRoutes],
  },
  {
    name: "Inspector protocol",
    description: "How outputs are inspected, and spot checks are answered.",
    routes: inspectionTaskRoutes,
  },
  { name: "Doctor", description: "The operator's checks of a gateway.", routes: doctorRoutes },
  {
    name: "Operator",
    description: "Running the marketplace.",
    routes: [
      ...organizationRoutes,
      ...marketRoutes,
      ...operatorPayoutRoutes,
      ...moderationRoutes,
      ...operatorInspectionRoutes,
    ],
  },
  {
    name: "Books",
    description: "For the operator: credit, debts, revenue and reconciliation.",
    routes: [...creditRoutes, ...bookRoutes],
  },
  {
    name: "Queues",
    description: "Rebuilding queues, and giving models their own.",
    routes: operatorQueueRoutes,
  },
  {
    name: "Backups",
    description: "The calls that `capstan backup` and `--restore` make.",
    routes: [...backupRoutes, ...restoreRoutes],
  },
  {
    name: "Users and personal data",
    description: "For the operator: sign-up links, password resets, export and erasure.",
    routes: [...userRoutes, ...personalDataRoutes],
  },
];

export const ROUTES: Route[] = SECTIONS.flatMap((section) => section.routes);
