import {
  AccountChanges,
  CapstanError,
  DeletedMember,
  Invitation,
  InvitationToken,
  LIMITS,
  Membership,
  OperatorProof,
  Session,
} from "@capstan/protocol";
import { accountOf } from "../../account/stub.ts";
import { equalSecrets, hmac } from "../../auth/hmac.ts";
import { readInvitationToken } from "../../auth/invitation-token.ts";
import { needingPostgres } from "../../db/connect.ts";
import { enlistOrganization } from "../../db/directory.ts";
import { affiliate, affiliationsOf, saveOperatorProof } from "../../db/users.ts";
import type { Env } from "../../env.ts";
import { newId } from "../../ids.ts";
import { operatorProofOf, type Visitor, visitorOf } from "../../users/visitor.ts";
import { anyone, memberOf, signedIn } from "../access.ts";
import { idempotencyOrRandom } from "../idempotency.ts";
import { type Exchange, route } from "../route.ts";
import { throttle } from "../throttle.ts";

async function membershipsOf(env: Env, userId: string): Promise<Membership[]> {
  const ids = await needingPostgres(env, (db) => affiliationsOf(db, userId));
  const found = await Promise.all(ids.map((id) => accountOf(env, id).membership(userId)));
  return found.filter((membership) => membership !== null);
}

const sessionOf = async ({ env, settings }: Exchange, visitor: Visitor | null): Promise<Session> => ({
  object: "session",
  user: visitor && { id: visitor.id, name: visitor.name, email: visitor.email },
  organizations: visitor ? await membershipsOf(env, visitor.id) : [],
  operator: visitor?.isOperator ?? false,
  features: { mail: settings.mail !== null, github: settings.github !== null },
});

async function makeWayFor(env: Env, userId: string, organizationId: string): Promise<void> {
  const others = (await membershipsOf(env, userId)).filter(({ id }) => id !== organizationId);
  if (others.length >= LIMITS.organizationsPerUser)
    throw new CapstanError(
      "conflict",
      `A user can be in ${LIMITS.organizationsPerUser} organizations. Leave one first.`,
    );
  await needingPostgres(env, (db) => affiliate(db, userId, organizationId));
}

export const sessionRoutes = [
  route({
    id: "getSession",
    method: "GET",
    path: "/v1/session",
    summary: "Read who is signed in, if anyone",
    access: anyone,
    reply: Session,
    handle: async (exchange) => sessionOf(exchange, await visitorOf(exchange.request, exchange.env)),
  }),

  route({
    id: "becomeOperator",
    method: "POST",
    path: "/v1/session/operator",
    summary: "Open the operator's routes to this session",
    access: signedIn,
    body: OperatorProof,
    reply: Session,
    async handle({ caller, body, ...exchange }) {
      const { env, settings } = exchange;
      await throttle(exchange, "operator", caller.id);
      if (!equalSecrets(body.key, settings.operatorKey))
        throw new CapstanError("forbidden", "This is not the operator's key.", { param: "key" });
      const proof = await operatorProofOf(settings);
      await needingPostgres(env, (db) => saveOperatorProof(db, caller.sessionId, proof));
      return sessionOf(exchange, { ...caller, isOperator: true });
    },
  }),

  route({
    id: "foundOrganization",
    method: "POST",
    path: "/v1/session/organizations",
    summary: "Create an organization, and own it",
    description: "It starts with no credit and no keys.",
    access: signedIn,
    idempotent: true,
    body: AccountChanges,
    reply: Membership,
    async handle({ caller: founder, body, env, settings, request }) {
      const { key: seed, fingerprint } = await idempotencyOrRandom(request, body);
      const id = newId("org", await hmac(settings.keySecret, "organization id", `${founder.id}\n${seed}`));
      await makeWayFor(env, founder.id, id);
      await needingPostgres(env, (db) => enlistOrganization(db, id, body.name));
      const { name } = await accountOf(env, id).open({
        name: body.name,
        creditMicros: 0,
        keys: [],
        fingerprint,
        founder,
      });
      return { id, name, role: "owner" } as const;
    },
  }),

  route({
    id: "readInvitation",
    method: "POST",
    path: "/v1/session/invitation",
    summary: "Read the invitation behind a link",
    access: anyone,
    body: InvitationToken,
    reply: Invitation,
    async handle({ body, env, settings }) {
      const { organizationId, id } = await readInvitationToken(settings.tokenSecret, body.token);
      return accountOf(env, organizationId).readInvitation(id);
    },
  }),

  route({
    id: "joinOrganization",
    method: "POST",
    path: "/v1/session/join",
    summary: "Accept an invitation",
    access: signedIn,
    body: InvitationToken,
    reply: Membership,
    async handle({ caller, body, env, settings }) {
      const { organizationId, id } = await readInvitationToken(settings.tokenSecret, body.token);
      await makeWayFor(env, caller.id, organizationId);
      return accountOf(env, organizationId).join(id, caller);
    },
  }),

  route({
    id: "leaveOrganization",
    method: "POST",
    path: "/v1/session/leave",
    summary: "Leave the organization named in `Capstan-Organization`",
    access: signedIn,
    reply: DeletedMember,
    async handle({ caller: { id }, request, env }) {
      await (await memberOf(request, env, "member")).account.leave(id);
      return { id, object: "member", deleted: true } as const;
    },
  }),
];
