import {
  AccountName,
  CapstanError,
  DeletedMember,
  Invitation,
  InvitationToken,
  LIMITS,
  Membership,
  OperatorProof,
  Session,
} from "@capstan/protocol";
import { readInvitationToken } from "../../auth/invitation-token.ts";
import { deriveOperatorProof, findSessionUser, type SessionUser } from "../../auth/session.ts";
import type { Env } from "../../platform/env.ts";
import { equalSecrets, hmac } from "../../platform/hmac.ts";
import { newId } from "../../platform/ids.ts";
import { withPostgres } from "../../platform/postgres/connect.ts";
import { insertOrganization } from "../../platform/postgres/directory.ts";
import {
  linkUserToOrganization,
  readUserOrganizations,
  saveOperatorProof,
} from "../../platform/postgres/users.ts";
import { accountStub } from "../../stubs.ts";
import { anyone, requireSignedInMember, signedIn } from "../http/access.ts";
import { idempotencyOrRandom } from "../http/idempotency.ts";
import { throttle } from "../http/rate-limits.ts";
import { type RequestContext, route } from "../http/route.ts";
import { traceOldKeys } from "../native/trace-keys.ts";

async function readMemberships(env: Env, userId: string): Promise<Membership[]> {
  const ids = await withPostgres(env, (db) => readUserOrganizations(db, userId));
  const found = await Promise.all(ids.map((id) => accountStub(env, id).membership(userId)));
  return found.filter((membership) => membership !== null);
}

const presentSession = async (
  { env, settings }: RequestContext,
  user: SessionUser | null,
): Promise<Session> => ({
  object: "session",
  user: user && { id: user.id, name: user.name, email: user.email },
  organizations: user ? await readMemberships(env, user.id) : [],
  operator: user?.isOperator ?? false,
  features: {
    mail: settings.mail !== null,
    github: settings.github !== null,
    open_sign_up: settings.signUp === "open",
  },
});

/** Refuses a user who is in too many organizations, and otherwise links the user to this one in Postgres. */
async function prepareMembership(env: Env, userId: string, organizationId: string): Promise<void> {
  const others = (await readMemberships(env, userId)).filter(({ id }) => id !== organizationId);
  if (others.length >= LIMITS.organizationsPerUser)
    throw new CapstanError(
      "conflict",
      `A user can be in ${LIMITS.organizationsPerUser} organizations. Leave one first.`,
    );
  await withPostgres(env, (db) => linkUserToOrganization(db, userId, organizationId));
}

export const sessionRoutes = [
  route({
    id: "getSession",
    method: "GET",
    path: "/v1/session",
    summary: "Read who is signed in, if anyone",
    access: anyone,
    reply: Session,
    handle: async (context) => presentSession(context, await findSessionUser(context.request, context.env)),
  }),

  route({
    id: "becomeOperator",
    method: "POST",
    path: "/v1/session/operator",
    summary: "Open the operator's routes to this session",
    access: signedIn,
    body: OperatorProof,
    reply: Session,
    async handle({ caller, body, ...context }) {
      const { env, settings } = context;
      await throttle(context, "operator", caller.id);
      if (!equalSecrets(body.key, settings.operatorKey))
        throw new CapstanError("forbidden", "This is not the operator's key.", { param: "key" });
      const proof = await deriveOperatorProof(settings);
      await withPostgres(env, (db) => saveOperatorProof(db, caller.sessionId, proof));
      return presentSession(context, { ...caller, isOperator: true });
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
    body: AccountName,
    reply: Membership,
    async handle({ caller: founder, body, env, settings, request }) {
      const { key: seed, fingerprint } = await idempotencyOrRandom(request, body);
      const id = newId("org", await hmac(settings.keySecret, "organization id", `${founder.id}\n${seed}`));
      await prepareMembership(env, founder.id, id);
      await withPostgres(env, (db) => insertOrganization(db, id, body.name));
      const { name } = await accountStub(env, id).open({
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
      return accountStub(env, organizationId).readInvitation(id);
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
      await prepareMembership(env, caller.id, organizationId);
      return accountStub(env, organizationId).join(id, caller);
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
      const member = await requireSignedInMember(request, env, "member");
      await traceOldKeys(env, member);
      await member.account.leave(id);
      return { id, object: "member", deleted: true } as const;
    },
  }),
];
