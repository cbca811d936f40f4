import { MODELS, NO_OWNER } from "@capstan/catalog";
import {
  CapstanError,
  type Model,
  ReplicateModel,
  ReplicateVersion,
  replicatePageSchema,
} from "@capstan/protocol";
import { kindModule } from "../../kinds/index.ts";
import type { Env } from "../../platform/env.ts";
import { isoTime } from "../../platform/time.ts";
import { listCommunityModels } from "../catalog/community-models.ts";
import { listModels, readModel } from "../catalog/markets.ts";
import { anyoneOrKey } from "../http/access.ts";
import { REPLICATE_PATH } from "../http/errors.ts";
import { requestOrigin, route } from "../http/route.ts";
import { readMarkets } from "../queues/figures.ts";
import { toReplicateName, toReplicatePage, toVersionId } from "./present.ts";

export const toModelId = ({ owner, name }: { owner: string; name: string }): string =>
  `${owner}/` === NO_OWNER ? name : `${owner}/${name}`;

/**
 * Returns the id of the model that `version` names.
 * It may be a version's id, `owner/name`, or `owner/name:id`.
 */
export async function findModelByVersion(env: Env, version: string): Promise<string> {
  const [, owner, name] = /^([^/]+)\/(.+?)(?::[0-9a-f]{64})?$/.exec(version) ?? [];
  if (owner && name) return toModelId({ owner, name });
  const findIn = async (models: readonly { id: string }[]) => {
    for (const { id } of models) if ((await toVersionId(id)) === version) return id;
    return undefined;
  };
  const model = (await findIn(MODELS)) ?? (await findIn(listCommunityModels(await readMarkets(env))));
  if (model) return model;
  const message = `There is no such version. Replicate's own ids do not apply here: GET ${REPLICATE_PATH}/models lists ours.`;
  throw new CapstanError("model_not_found", message, { param: "version" });
}

const presentVersion = async (model: Model): Promise<ReplicateVersion> => ({
  id: await toVersionId(model.id),
  created_at: isoTime(model.created * 1000),
  cog_version: "none",
  openapi_schema: {
    components: { schemas: { Input: model.input_schema, Output: kindModule(model).replicate.outputSchema } },
  },
});

async function presentModel(request: Request, model: Model): Promise<ReplicateModel> {
  const [owner = "", name = ""] = toReplicateName(model.id).split("/");
  return {
    url: `${requestOrigin(request)}/v1/models/${model.id}`,
    owner,
    name,
    description: model.description,
    visibility: "public",
    run_count: 0,
    license_url: model.license?.url ?? null,
    latest_version: await presentVersion(model),
  };
}

export const modelRoutes = [
  route({
    id: "listReplicateModels",
    method: "GET",
    path: `${REPLICATE_PATH}/models`,
    summary: "List models",
    access: anyoneOrKey,
    reply: replicatePageSchema(ReplicateModel),
    async handle({ env, caller, request }) {
      const models = await listModels(env, caller);
      return toReplicatePage(request, await Promise.all(models.map((model) => presentModel(request, model))));
    },
  }),

  route({
    id: "getReplicateModel",
    method: "GET",
    path: `${REPLICATE_PATH}/models/{owner}/{name}`,
    summary: "Read a model",
    access: anyoneOrKey,
    reply: ReplicateModel,
    handle: async ({ env, caller, params, request }) =>
      presentModel(request, await readModel(env, caller, toModelId(params))),
  }),

  route({
    id: "listReplicateVersions",
    method: "GET",
    path: `${REPLICATE_PATH}/models/{owner}/{name}/versions`,
    summary: "List a model's one version",
    access: anyoneOrKey,
    reply: replicatePageSchema(ReplicateVersion),
    handle: async ({ env, caller, params, request }) =>
      toReplicatePage(request, [await presentVersion(await readModel(env, caller, toModelId(params)))]),
  }),

  route({
    id: "getReplicateVersion",
    method: "GET",
    path: `${REPLICATE_PATH}/models/{owner}/{name}/versions/{version}`,
    summary: "Read a version",
    access: anyoneOrKey,
    reply: ReplicateVersion,
    async handle({ env, caller, params }) {
      const version = await presentVersion(await readModel(env, caller, toModelId(params)));
      if (version.id !== params.version)
        throw new CapstanError("not_found", "This model has no such version.");
      return version;
    },
  }),
];
