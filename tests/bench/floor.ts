import { convertV4MiniflareOptions, Miniflare } from "miniflare";
import { scratchFolder } from "../support/process.ts";

const SCRIPT = `
import { DurableObject } from "cloudflare:workers";
export class Floor extends DurableObject {
  constructor(ctx, env) {
    super(ctx, env);
    ctx.storage.sql.exec("CREATE TABLE IF NOT EXISTS rows (value TEXT)");
  }
  write(value) {
    this.ctx.storage.sql.exec("INSERT INTO rows VALUES (?)", value);
  }
}
export default {
  async fetch(request, env) {
    await env.FLOOR.getByName("one").write(await request.text());
    return new Response("{}");
  },
};`;

/** The least that any durable request costs here: a Worker calling one object that writes one row. */
export async function startFloor() {
  const miniflare = new Miniflare(
    convertV4MiniflareOptions({
      modules: true,
      script: SCRIPT,
      compatibilityDate: "2026-12-01",
      durableObjects: { FLOOR: { className: "Floor", useSQLite: true } },
      resourcePersistencePath: scratchFolder(),
      cf: false,
      logRequests: false,
    }),
  );
  const url = await miniflare.ready;
  return {
    async requestMs() {
      const startMs = performance.now();
      await (await fetch(url, { method: "POST", body: "{}" })).text();
      return performance.now() - startMs;
    },
    stop: () => miniflare.dispose(),
  };
}
