import type { PredictionRequest } from "@capstan/protocol";
import { kindModule } from "../../kinds/index.ts";
import {
  findServedModel,
  type Translation,
  translateBesideInput,
  translateRequest,
} from "../../names/translate.ts";
import { type Fields, pick } from "../../platform/fields.ts";
import { REPLICATE_PATH } from "../http/errors.ts";

const MAX_MEDIA_DEPTH = 2;

/**
 * Replaces the URLs of uploaded files with their ids. Replicate's client uploads each file and puts its URL
 * in the input, but that URL needs a key and so cannot be fetched.
 */
function withFileIds(value: unknown, depth = 0): unknown {
  if (typeof value === "string" && value.length < 4096 && URL.canParse(value)) {
    const [, id] = new URL(value).pathname.split(`${REPLICATE_PATH}/files/`);
    return id?.startsWith("file_") ? id : value;
  }
  if (typeof value !== "object" || value === null || depth >= MAX_MEDIA_DEPTH) return value;
  if (Array.isArray(value)) return value.map((item) => withFileIds(item, depth + 1));
  return Object.fromEntries(
    Object.entries(value).map(([name, item]) => [name, withFileIds(item, depth + 1)]),
  );
}

/**
 * Turns a prediction's body into a generation request. An unknown field in `input` is refused, because one client
 * library can send its own object as the input, including its API token. One beside `input` gets a warning.
 */
export function translatePrediction(
  model: string,
  { input, version: _version, webhook_events_filter: _events, stream: _stream, ...others }: PredictionRequest,
): Translation & { stream: "detached" | null } {
  const mapping = kindModule(findServedModel(model).model).replicate;
  const fields: Fields = Object.fromEntries(
    Object.entries(pick(input, Object.keys(input))).map(([name, value]) => [
      name,
      mapping.mayNameFile(name) ? withFileIds(value) : value,
    ]),
  );
  const inside = translateRequest(model, mapping.toFields(fields), { unhonoured: "refuse", isNested: true });
  const beside = translateBesideInput(others, { unhonoured: "warn", requiredWebhooks: ["webhook"] });
  return {
    request: { ...beside.request, ...inside.request },
    names: { ...beside.names, ...inside.names },
    warnings: [...inside.warnings, ...beside.warnings],
    isWebhookOptional: beside.isWebhookOptional,
    stream: mapping.isStreamed(input) ? "detached" : null,
  };
}
