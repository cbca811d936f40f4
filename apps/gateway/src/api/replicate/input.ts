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
import { replaceFileLinks } from "../jobs/file-links.ts";

/**
 * Returns the id of the uploaded file that a URL names. Replicate's client uploads each file and puts its URL
 * in the input, but that URL needs a key and so cannot be fetched.
 */
function findFileId(text: string): string | undefined {
  if (text.length >= 4096 || !URL.canParse(text)) return undefined;
  const [, id] = new URL(text).pathname.split(`${REPLICATE_PATH}/files/`);
  return id?.startsWith("file_") ? id : undefined;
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
      mapping.mayNameFile(name) ? replaceFileLinks(value, findFileId) : value,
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
