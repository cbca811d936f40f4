// The direction of imports, which `npm run lint` enforces. Files named `*.test.ts` are exempt.
//
// Each order is a list of layers, lowest first. A member may import only from the layers listed before its own, so two
// members of one layer may not import each other.
import type { ImportRules } from "./src/rules.ts";

export const IMPORT_RULES: ImportRules = {
  workspaces: [
    ["packages/protocol"],
    ["packages/catalog", "packages/media", "packages/sdk"],
    ["agent", "apps/dashboard", "apps/gateway", "infra/local"],
    ["infra/deploy"],
    ["apps/cli"],
    ["tests"],
  ],

  // Every subfolder must be listed. A file beside them, such as "core.ts", is held to the order only if it is listed.
  folders: {
    "apps/gateway/src": [
      ["jobs", "platform"],
      ["books", "queue-map"],
      ["media", "moderation", "names"],
      ["kinds"],
      ["queue", "webhooks"],
      ["account"],
      ["auth", "stubs.ts"],
      ["api"],
      ["durable-objects.ts"],
    ],

    "apps/gateway/src/account": [
      ["live", "messages.ts"],
      ["scope.ts"],
      ["limits", "profile.ts", "upkeep.ts"],
      ["access"],
      ["notifications.ts", "provider"],
      ["money", "wallets"],
      ["payouts"],
      ["earnings"],
      ["payments"],
      ["files", "history"],
      ["jobs", "organization.ts"],
      ["disputes"],
      ["erasure"],
      ["deadlines.ts"],
      ["backup", "inspection", "operator", "queues"],
      ["operations.ts"],
      ["core.ts"],
    ],

    "apps/gateway/src/queue": [
      ["ticket.ts"],
      ["messages.ts"],
      ["providers"],
      ["inspection"],
      ["matching"],
      ["market"],
      ["moves"],
      ["fallbacks.ts", "inbox.ts"],
      ["core.ts"],
    ],

    "apps/gateway/src/api": [
      ["http"],
      ["oauth", "queues"],
      ["backup", "catalog", "doctor", "jobs", "provider", "site"],
      ["inspection", "native"],
      ["mcp"],
      ["openai", "operator", "replicate", "sign-in"],
      ["fal", "responses"],
      ["outgoing-webhooks", "sections.ts"],
      ["app.ts"],
    ],

    "agent/src": [
      ["colour", "errors"],
      ["render", "system"],
      ["media"],
      ["inputs"],
      ["kinds", "runtimes"],
      ["spot-checks"],
      ["attempt", "output-checks"],
      ["inspector"],
      ["loop"],
      ["config"],
      ["doctor"],
    ],

    "agent/src/runtimes": [["comfyui", "command", "ltx", "mold", "openai", "test-pattern"]],
  },

  restrictions: [
    {
      within: "apps/gateway/src",
      targets: ["hono", "@capstan/sdk", "apps/gateway/src/api"],
      allowedIn: ["apps/gateway/src/api", "apps/gateway/src/durable-objects.ts", "apps/gateway/src/index.ts"],
      reason: "Routes call the Durable Objects, and never the other way.",
    },
  ],
};
