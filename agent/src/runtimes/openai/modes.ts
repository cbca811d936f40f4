import { modelNamed } from "@capstan/catalog";
import type { Mode } from "@capstan/protocol";
import type { Server } from "../server.ts";
import { EDITS_PATH } from "./image.ts";
import { isEmbeddingName } from "./names.ts";
import type { Served } from "./served.ts";
import { TEXT_PATHS } from "./text.ts";

const ABSENT_STATUSES = [404, 405, 501];

async function statusOf(server: Server, path: string, body: object, signal: AbortSignal): Promise<number> {
  const response = await server.request(path, { body, signal });
  await response.body?.cancel();
  return response.status;
}

/** What a model can do there. Asking would load it, so on a server with several a model is judged by its name. */
export async function modesOf(
  server: Server,
  { model, name }: Served,
  isAlone: boolean,
  signal: AbortSignal,
): Promise<Mode[]> {
  const { kind } = modelNamed(model);
  if (kind === "video") return ["text_to_video", "image_to_video"];
  if (kind === "image") {
    const edits = !ABSENT_STATUSES.includes(await statusOf(server, EDITS_PATH, new FormData(), signal));
    return edits ? ["text_to_image", "image_to_image"] : ["text_to_image"];
  }
  if (isEmbeddingName(name ?? model)) return ["embedding"];
  const embeds =
    isAlone && (await statusOf(server, TEXT_PATHS.embedding, { model: name, input: "a" }, signal)) === 200;
  return embeds ? ["chat", "completion", "embedding"] : ["chat", "completion"];
}
