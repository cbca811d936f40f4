import { CapstanError } from "@capstan/protocol";

/** fal's JavaScript client sends every call to one proxy URL, and puts the URL that it meant in this header. */
export const TARGET_HEADER = "X-Fal-Target-Url";

/** The call that a target URL stands for. */
export type Target = { query: Record<string, string> } & (
  | { call: "submit" | "run"; model: string }
  | { call: "status" | "stream" | "result" | "cancel"; id: string }
  | { call: "upload" | "multipartUpload" }
);

const MODEL = "/(?<model>[^/]+/.+?)/?";
const REQUEST = "/.+/requests/(?<id>[^/]+)";

const CALLS = (
  [
    ["status", `GET queue.fal.run${REQUEST}/status`],
    ["stream", `GET queue.fal.run${REQUEST}/status/stream`],
    ["result", `GET queue.fal.run${REQUEST}`],
    ["cancel", `PUT queue.fal.run${REQUEST}/cancel`],
    ["submit", `POST queue.fal.run${MODEL}`],
    ["run", `POST fal.run${MODEL}`],
    // Older releases of the client have `alpha` in the name of this host.
    ["upload", "POST rest(.alpha)?.fal.ai/storage/upload/initiate"],
    ["multipartUpload", "POST rest(.alpha)?.fal.ai/storage/upload/initiate-multipart"],
  ] as const
).map(([call, pattern]) => ({ call, pattern: new RegExp(`^${pattern.replace(/\.(?=\w)/g, "\\.")}$`) }));

/** This bounds the time that matching a URL takes. Its query is not counted. */
const MAX_PATH_CHARACTERS = 400;

/** Works out which call a proxied request is. The URL is only read, and nothing is ever sent to it. */
export function parseTarget(method: string, header: string | null): Target {
  const url = URL.parse(header ?? "");
  if (!url) {
    const message = `This route is for the \`proxyUrl\` of fal's JavaScript client, which sends a URL in ${TARGET_HEADER}.`;
    throw new CapstanError("invalid_input", message, { param: TARGET_HEADER });
  }
  const line = `${method} ${url.host}${url.pathname}`;
  for (const { call, pattern } of line.length > MAX_PATH_CHARACTERS ? [] : CALLS) {
    const match = pattern.exec(line);
    if (!match) continue;
    const { model = "", id = "" } = match.groups ?? {};
    const query = Object.fromEntries(url.searchParams);
    if (call === "submit" || call === "run") return { call, query, model };
    return call === "upload" || call === "multipartUpload" ? { call, query } : { call, query, id };
  }
  const message = `Capstan has nothing in place of ${line.slice(0, 200)}. It has fal's queue, run and upload calls, but no realtime or temporary tokens.`;
  throw new CapstanError("invalid_input", message, { param: TARGET_HEADER });
}
