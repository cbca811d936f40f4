import {
  CapstanError,
  type Delivery,
  LIMITS,
  type PageQuery,
  type Webhook,
  type WebhookChanges,
  type WebhookRequest,
  type WebhookSecret,
  type WebhookWithSecret,
} from "@capstan/protocol";
import { newId } from "../ids.ts";
import { audit } from "../objects/audit.ts";
import { type Idempotency, once } from "../objects/idempotency.ts";
import { type Page, readPage } from "../objects/page.ts";
import { isoTime } from "../present/time.ts";
import { knownDelivery, pageOfDeliveries, presentDelivery } from "./deliveries.ts";
import { allEndpoints, dropEndpoint, knownEndpoint, saveEndpoint } from "./endpoints.ts";
import { knownEvent, send } from "./events.ts";
import type { StoredEvent } from "./notice.ts";
import type { SenderScope } from "./scope.ts";
import { DEFAULT_SECRET, dropSecret, rotateSecret, secretOf } from "./secrets.ts";

/** A request that creates something. The Worker has had `actor`, a key's id, checked by its `Account`. */
export interface Act {
  actor: string;
  idempotency: Idempotency;
}

/** A URL's path or query is often a credential, so the audit log gets only its origin. */
const forAudit = ({ url, ...rest }: WebhookChanges) => ({
  ...rest,
  ...(url && { origin: new URL(url).origin }),
});

const withSecret = (scope: SenderScope, id: string): WebhookWithSecret => ({
  ...knownEndpoint(scope, id),
  ...secretOf(scope, id),
});

function enabledEndpoint(scope: SenderScope, id: string): Webhook {
  const endpoint = knownEndpoint(scope, id);
  if (!endpoint.enabled)
    throw new CapstanError("conflict", `Webhook ${id} is disabled. Set \`enabled\` to true first.`);
  return endpoint;
}

function rotate(
  scope: SenderScope,
  { actor, idempotency }: Act,
  owner: string,
  overlapSeconds: number,
): void {
  once(scope, idempotency, () => {
    rotateSecret(scope, owner, overlapSeconds);
    const target = owner === DEFAULT_SECRET ? scope.organizationId : owner;
    audit(scope, actor, "webhook.secret_rotated", target, { overlap_seconds: overlapSeconds });
    return owner;
  });
}

export const managementOperations = {
  getEndpoint: knownEndpoint,
  listDeliveries: pageOfDeliveries,

  createEndpoint(
    scope: SenderScope,
    { actor, idempotency }: Act,
    request: WebhookRequest,
  ): WebhookWithSecret {
    const created = once(scope, idempotency, () => {
      if (allEndpoints(scope).length >= LIMITS.webhooks) {
        throw new CapstanError(
          "conflict",
          `An organization may have ${LIMITS.webhooks} webhooks. Delete one first.`,
        );
      }
      const id = newId("wh");
      saveEndpoint(scope, {
        id,
        object: "webhook",
        ...request,
        enabled: true,
        disabled_reason: null,
        created_at: isoTime(scope.nowMs),
      });
      audit(scope, actor, "webhook.created", id, forAudit(request));
      return id;
    });
    return withSecret(scope, created);
  },

  listEndpoints: ({ db }: SenderScope, query: PageQuery): Page<Webhook> =>
    readPage(db, "SELECT seq, endpoint FROM endpoints", {}, query, (row: { seq: number; endpoint: string }) =>
      JSON.parse(row.endpoint),
    ),

  updateEndpoint(scope: SenderScope, actor: string, id: string, changes: WebhookChanges): Webhook {
    const endpoint = {
      ...knownEndpoint(scope, id),
      ...changes,
      ...(changes.enabled && { disabled_reason: null }),
    };
    audit(scope, actor, "webhook.updated", id, forAudit(changes));
    return saveEndpoint(scope, endpoint);
  },

  deleteEndpoint(scope: SenderScope, actor: string, id: string): void {
    dropEndpoint(scope, knownEndpoint(scope, id).id);
    dropSecret(scope, id);
    audit(scope, actor, "webhook.deleted", id, {});
  },

  rotateEndpointSecret(scope: SenderScope, act: Act, id: string, overlapSeconds: number): WebhookWithSecret {
    rotate(scope, act, knownEndpoint(scope, id).id, overlapSeconds);
    return withSecret(scope, id);
  },

  defaultSecret: (scope: SenderScope): WebhookSecret => secretOf(scope, DEFAULT_SECRET),

  rotateDefaultSecret(scope: SenderScope, act: Act, overlapSeconds: number): WebhookSecret {
    rotate(scope, act, DEFAULT_SECRET, overlapSeconds);
    return secretOf(scope, DEFAULT_SECRET);
  },

  sendTest(scope: SenderScope, { idempotency }: Act, id: string): Delivery {
    const event: StoredEvent = {
      id: newId("evt"),
      type: "webhook.test",
      timeMs: scope.nowMs,
      data: { webhook_id: id },
    };
    return presentDelivery(
      knownDelivery(
        scope,
        once(scope, idempotency, () => send(scope, event, enabledEndpoint(scope, id))),
      ),
    );
  },

  getDelivery(scope: SenderScope, id: string): { delivery: Delivery; event: StoredEvent } {
    const delivery = knownDelivery(scope, id);
    return { delivery: presentDelivery(delivery), event: knownEvent(scope, delivery.eventId) };
  },

  /** A new delivery of the same event, under the same event id. */
  replay(scope: SenderScope, { actor, idempotency }: Act, id: string): Delivery {
    const replayed = once(scope, idempotency, () => {
      const { eventId, endpointId, url } = knownDelivery(scope, id);
      audit(scope, actor, "delivery.replayed", id, { event_id: eventId });
      return send(
        scope,
        knownEvent(scope, eventId),
        endpointId === null ? { id: null, url } : enabledEndpoint(scope, endpointId),
      );
    });
    return presentDelivery(knownDelivery(scope, replayed));
  },
};
