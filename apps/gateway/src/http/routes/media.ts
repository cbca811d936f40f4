import { z } from "zod";
import { openLink } from "../../media/links.ts";
import { serveMedia } from "../../media/serve.ts";
import { anyone } from "../access.ts";
import { route } from "../route.ts";

export const mediaRoutes = [
  route({
    id: "downloadMedia",
    method: "GET",
    path: "/media/{path}",
    rest: "path",
    summary: "Download media by a signed link",
    description: "Links come from generations and files. They need no key, and answer HEAD and `Range`.",
    access: anyone,
    // Not strict, since players and caches add parameters of their own.
    query: z.object({ expires: z.string().default(""), signature: z.string().default("") }),
    otherReplies: {
      200: { description: "The bytes.", mediaType: "*/*" },
      206: { description: "The ranges asked for.", mediaType: "*/*" },
      304: { description: "Unchanged." },
      416: { description: "No range lies within the media." },
    },
    async handle({ params, query, env, settings, request }) {
      const { key, contentType } = await openLink(settings.tokenSecret, { ...params, ...query }, Date.now());
      return serveMedia(env.MEDIA, key, contentType, request);
    },
  }),
];
