import { ConnectedApp, DisconnectedApp, listSchema, PageQuery } from "@capstan/protocol";
import { type Access, type KeyCaller, requireSignedInMember } from "../http/access.ts";
import { presentPage, route } from "../http/route.ts";

const signedInMember: Access<KeyCaller> = {
  scheme: "session",
  check: (request, env) => requireSignedInMember(request, env, "member"),
};

export const connectedAppRoutes = [
  route({
    id: "listConnectedApps",
    method: "GET",
    path: "/v1/session/apps",
    summary: "List the apps that you connected to the organization named in `Capstan-Organization`",
    access: signedInMember,
    query: PageQuery,
    reply: listSchema(ConnectedApp),
    handle: async ({ caller, query }) =>
      presentPage(await caller.account.listConnectedApps(caller.key, query)),
  }),

  route({
    id: "disconnectApp",
    method: "DELETE",
    path: "/v1/session/apps/{id}",
    summary: "Disconnect an app that you connected",
    description: "Its key is revoked, so its next request is refused. Jobs that it submitted go on.",
    access: signedInMember,
    reply: DisconnectedApp,
    async handle({ caller, params: { id } }) {
      await caller.account.disconnectApp(caller.key, id);
      return { id, object: "connected_app", deleted: true } as const;
    },
  }),
];
