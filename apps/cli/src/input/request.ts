import { isCommunityId } from "@capstan/catalog";
import type { GenerationInput, GenerationParams } from "@capstan/sdk";
import type { Fields } from "./fields.ts";

/** Any model that is not built in makes text. */
export const makesText = (model: string): boolean => isCommunityId(model.trim().toLowerCase());

/** For a text model, a prompt is a user's message, unless it is for a plain completion. */
function textInput({ prompt, system, messages, ...settings }: Fields): Fields {
  if (prompt === undefined && messages === undefined) return settings;
  if (settings.suffix !== undefined) return { prompt, ...settings };
  const message = (role: string, content: unknown) => (content === undefined ? [] : [{ role, content }]);
  return {
    messages: [...message("system", system), ...[messages ?? []].flat(), ...message("user", prompt)],
    ...settings,
  };
}

/** The gateway checks the input, since only it knows what a model takes. */
export function requestFor(model: string, fields: Fields): GenerationParams {
  const { n, ...input } = fields;
  if (makesText(model)) return { model, input: textInput(fields) as GenerationInput };
  return { model, input: input as GenerationInput, ...(n !== undefined && { n: Number(n) }) };
}
