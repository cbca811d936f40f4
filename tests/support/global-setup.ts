import { join } from "node:path";
import { startEmbeddedPostgres } from "@capstan/local";
import { Market } from "./market.ts";
import { cleanUp, scratchFolder } from "./process.ts";

/** Does once what would otherwise be most of each gateway's start: making an empty database, and compiling. */
export default async function setup() {
  const folder = scratchFolder();
  process.env.EMPTY_POSTGRES = join(folder, "postgres");
  process.env.NODE_COMPILE_CACHE = join(folder, "compiled");
  await (await startEmbeddedPostgres(process.env.EMPTY_POSTGRES)).stop();
  // Node writes its cache only on a clean exit.
  const { server } = await new Market({ agent: true }).start();
  server.pressCtrlC();
  await server.exited;
  return cleanUp;
}
