import {
  DeletedWebhook,
  Delivery,
  DeliveryListQuery,
  DeliveryWithEvent,
  listSchema,
  PageQuery,
  SecretRotation,
  Webhook,
  WebhookChanges,
  WebhookRequest,
  WebhookSecret,
  WebhookWithSecret,
} from "@capstan/protocol";
import type { Remote } from "../../platform/durable/rpc.ts";
import { checkUrl } from "../../platform/url-guard.ts";
import { webhookSenderStub } from "../../stubs.ts";
import type { SenderApi } from "../../webhooks/core.ts";
import type { CreateRequest } from "../../webhooks/management.ts";
import { type Access, type KeyCaller, masterKey } from "../http/access.ts";
import { idempotencyOrRandom } from "../http/idempotency.ts";
import { presentPage, route } from "../http/route.ts";
import { presentEvent } from "../jobs/generation.ts";

interface WebhookCaller extends KeyCaller {
  sender: Remote<SenderApi>;
  /** The id of the caller's key, for the audit log. */
  actor: string;
  /** Returns the actor and the idempotency hashes for a call that must not take effect twice. */
  createRequest(content?: unknown): Promise<CreateRequest>;
}

/** Admits a master key once the `Account` has confirmed it, because the `WebhookSender` cannot check keys. */
const verifiedMasterKey: Access<WebhookCaller> = {
  ...masterKey,
  async check(request, env) {
    const caller = await masterKey.check(request, env);
    const { keyId: actor } = await caller.account.identify(caller.key);
    const createRequest = async (content: unknown = {}) => ({
      actor,
      idempotency: await idempotencyOrRandom(request, content),
    });
    return { ...caller, sender: webhookSenderStub(env, caller.organizationId), actor, createRequest };
  },
};

// Fixed paths come before `/v1/webhooks/{id}`, which would match them too.
export const webhookRoutes = [
  route({
    id: "getWebhookSecret",
    method: "GET",
    path: "/v1/webhooks/secret",
    summary: "Read the secret that signs deliveries to a request's `webhook_url`",
    access: verifiedMasterKey,
    reply: WebhookSecret,
    handle: ({ caller }) => caller.sender.defaultSecret(),
  }),

  route({
    id: "rotateWebhookSecret",
    method: "POST",
    path: "/v1/webhooks/secret/rotate",
    summary: "Replace that secret",
    access: verifiedMasterKey,
    idempotent: true,
    body: SecretRotation,
    reply: WebhookSecret,
    handle: async ({ caller, body }) =>
      caller.sender.rotateDefaultSecret(await caller.createRequest(body), body.overlap_seconds),
  }),

  route({
    id: "listDeliveries",
    method: "GET",
    path: "/v1/webhooks/deliveries",
    summary: "List deliveries, newest first",
    access: verifiedMasterKey,
    query: DeliveryListQuery,
    reply: listSchema(Delivery),
    handle: async ({ caller, query }) => presentPage(await caller.sender.listDeliveries(query)),
  }),

  route({
    id: "getDelivery",
    method: "GET",
    path: "/v1/webhooks/deliveries/{id}",
    summary: "Read a delivery, with its event",
    access: verifiedMasterKey,
    reply: DeliveryWithEvent,
    async handle({ caller, params, settings }) {
      const { delivery, event } = await caller.sender.getDelivery(params.id);
      return { ...delivery, event: await presentEvent(event, "organization", settings) };
    },
  }),

  route({
    id: "replayDelivery",
    method: "POST",
    path: "/v1/webhooks/deliveries/{id}/replay",
    summary: "Send a delivery's event again",
    description: "It is a new delivery, and the event keeps its id.",
    access: verifiedMasterKey,
    idempotent: true,
    reply: Delivery,
    handle: async ({ caller, params }) => caller.sender.replay(await caller.createRequest(), params.id),
  }),

  route({
    id: "createWebhook",
    method: "POST",
    path: "/v1/webhooks",
    summary: "Register an endpoint",
    access: verifiedMasterKey,
    idempotent: true,
    body: WebhookRequest,
    example: { url: "https://example.com/hooks/capstan", events: ["billing.usage"] },
    reply: WebhookWithSecret,
    async handle({ caller, body, settings }) {
      checkUrl(body.url, "url", settings);
      await caller.account.expectWebhooks(caller.key);
      return caller.sender.createEndpoint(await caller.createRequest(body), body);
    },
  }),

  route({
    id: "listWebhooks",
    method: "GET",
    path: "/v1/webhooks",
    summary: "List endpoints, newest first",
    access: verifiedMasterKey,
    query: PageQuery,
    reply: listSchema(Webhook),
    handle: async ({ caller, query }) => presentPage(await caller.sender.listEndpoints(query)),
  }),

  route({
    id: "getWebhook",
    method: "GET",
    path: "/v1/webhooks/{id}",
    summary: "Read an endpoint",
    access: verifiedMasterKey,
    reply: Webhook,
    handle: ({ caller, params }) => caller.sender.getEndpoint(params.id),
  }),

  route({
    id: "updateWebhook",
    method: "PATCH",
    path: "/v1/webhooks/{id}",
    summary: "Change, disable or enable an endpoint",
    access: verifiedMasterKey,
    body: WebhookChanges,
    example: { enabled: true },
    reply: Webhook,
    handle({ caller, params, body, settings }) {
      if (body.url !== undefined) checkUrl(body.url, "url", settings);
      return caller.sender.updateEndpoint(caller.actor, params.id, body);
    },
  }),

  route({
    id: "deleteWebhook",
    method: "DELETE",
    path: "/v1/webhooks/{id}",
    summary: "Delete an endpoint",
    access: verifiedMasterKey,
    reply: DeletedWebhook,
    async handle({ caller, params: { id } }) {
      await caller.sender.deleteEndpoint(caller.actor, id);
      return { id, object: "webhook", deleted: true } as const;
    },
  }),

  route({
    id: "rotateWebhook",
    method: "POST",
    path: "/v1/webhooks/{id}/rotate",
    summary: "Replace an endpoint's secret",
    access: verifiedMasterKey,
    idempotent: true,
    body: SecretRotation,
    reply: WebhookWithSecret,
    handle: async ({ caller, params, body }) =>
      caller.sender.rotateEndpointSecret(await caller.createRequest(body), params.id, body.overlap_seconds),
  }),

  route({
    id: "testWebhook",
    method: "POST",
    path: "/v1/webhooks/{id}/test",
    summary: "Send an endpoint a `webhook.test` event",
    access: verifiedMasterKey,
    idempotent: true,
    reply: Delivery,
    handle: async ({ caller, params }) => caller.sender.sendTest(await caller.createRequest(), params.id),
  }),
];
