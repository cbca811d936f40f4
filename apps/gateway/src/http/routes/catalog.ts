import { findModel, MODELS } from "@capstan/catalog";
import { Health, listOf, Model, Provider } from "@capstan/protocol";
import { checkModel, type Rule, ruleAgainstModel } from "../../policy/access.ts";
import { presentModel, presentProviders } from "../../present/market.ts";
import { anyone, anyoneOrKey, type KeyCaller } from "../access.ts";
import { marketsOf } from "../markets.ts";
import { route, wholeList } from "../route.ts";

const rulesFor = async (caller: KeyCaller | undefined): Promise<Rule[]> =>
  caller ? caller.account.rules(caller.key) : [];

export const catalogRoutes = [
  route({
    id: "listModels",
    method: "GET",
    path: "/v1/models",
    summary: "List models",
    description: "With a key, only the models and offers that its policies allow.",
    access: anyoneOrKey,
    reply: listOf(Model),
    async handle({ caller, env }) {
      const [rules, markets] = await Promise.all([rulesFor(caller), marketsOf(env)]);
      const allowed = MODELS.filter(({ id }) => !ruleAgainstModel(rules, id));
      return wholeList(allowed.map((model) => presentModel(model, markets, rules)));
    },
  }),

  route({
    id: "getModel",
    method: "GET",
    path: "/v1/models/{id}",
    rest: "id",
    summary: "Read a model",
    description: "The slash in its id may be sent as it is, or as `%2F`.",
    access: anyoneOrKey,
    reply: Model,
    async handle({ caller, env, params }) {
      const rules = await rulesFor(caller);
      const model = findModel(params.id, "id");
      checkModel(rules, model.id);
      return presentModel(model, await marketsOf(env), rules);
    },
  }),

  route({
    id: "listProviders",
    method: "GET",
    path: "/v1/providers",
    summary: "List the providers that are online",
    access: anyone,
    reply: listOf(Provider),
    handle: async ({ env }) => wholeList(presentProviders(await marketsOf(env))),
  }),

  route({
    id: "getHealth",
    method: "GET",
    path: "/health",
    summary: "Check that the gateway is up and configured",
    access: anyone,
    reply: Health,
    handle: async () => ({ status: "ok" }) as const,
  }),
];
