import type { Model } from "@capstan/sdk";
import { shellWord } from "../text/shell.ts";
import { chatInputOf } from "./chat-input.ts";
import type { Values } from "./schema.ts";

export const CLIENTS = { curl: "curl", sdk: "Capstan SDK", openai: "OpenAI", replicate: "Replicate" };
export type Client = keyof typeof CLIENTS;

type Subject = Pick<Model, "id" | "kind">;

const KEY = "process.env.CAPSTAN_API_KEY";

/** JSON, less the quotes that JavaScript does not need around names. No string holds a raw line break. */
const literal = (value: unknown): string =>
  JSON.stringify(value, null, 2).replace(/^( *)"([a-z_]\w*)":/gm, "$1$2:");

const inputOf = ({ kind }: Subject, form: Values): Values =>
  kind === "text"
    ? chatInputOf({ prompt: "Name a knot.", ...form }, [])
    : { prompt: "a kite over dunes", ...form };

function curl(origin: string, model: Subject, form: Values): string {
  const body = JSON.stringify({ model: model.id, input: inputOf(model, form), wait: 60 }, null, 2);
  return `curl ${shellWord(`${origin}/v1/generations`)} \\\n  -H "Authorization: Bearer $CAPSTAN_API_KEY" \\\n  -d ${shellWord(body)}`;
}

const sdk = (origin: string, model: Subject, form: Values): string => `import { Capstan } from "capstan";

const capstan = new Capstan({ url: ${literal(origin)}, key: ${KEY} });

const { output } = await capstan.generations.run(${literal({ model: model.id, input: inputOf(model, form) })});
console.log(output.${model.kind === "text" ? "text" : "media[0].url"});`;

function openaiCall(model: Subject, form: Values): string {
  const { duration = 5, ...fields }: Values = { model: model.id, ...inputOf(model, form) };
  if (model.kind === "text")
    return `const reply = await openai.chat.completions.create(${literal(fields)});\nconsole.log(reply.choices[0].message.content);`;
  if (model.kind === "image")
    return `const images = await openai.images.generate(${literal(fields)});\nconsole.log(images.data[0].url);`;
  // OpenAI's own defaults are 4 s and upright, which is not what the form showed.
  const isShaped = ["size", "aspect_ratio", "image", "source_video"].some((name) => name in fields);
  const video = {
    ...fields,
    ...(!fields.segments && { seconds: String(duration) }),
    ...(!isShaped && { aspect_ratio: "16:9" }),
  };
  return `let video = await openai.videos.create(${literal(video)});
while (video.status === "queued" || video.status === "in_progress") {
  await new Promise((resolve) => setTimeout(resolve, 1000));
  video = await openai.videos.retrieve(video.id);
}
const mp4 = await openai.videos.downloadContent(video.id);
console.log((await mp4.arrayBuffer()).byteLength, "bytes");`;
}

const openai = (origin: string, model: Subject, form: Values): string => `import OpenAI from "openai";

const openai = new OpenAI({ baseURL: ${literal(`${origin}/v1`)}, apiKey: ${KEY} });

${openaiCall(model, form)}`;

function replicate(origin: string, model: Subject, form: Values): string {
  const name = model.id.includes("/") ? model.id : `community/${model.id}`;
  return `import Replicate from "replicate";

const replicate = new Replicate({ baseUrl: ${literal(`${origin}/replicate/v1`)}, auth: ${KEY} });

const output = await replicate.run(${literal(name)}, ${literal({ input: inputOf(model, form) })});
console.log(${model.kind === "text" ? 'output.join("")' : "String(output)"});`;
}

const WRITERS = { curl, sdk, openai, replicate };

/** A whole program that makes the request in the form. */
export const snippetFor = (client: Client, origin: string, model: Subject, form: Values): string =>
  WRITERS[client](origin, model, form);
