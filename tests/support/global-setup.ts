import { globSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { startEmbeddedPostgres } from "@capstan/local";
import { Market } from "./market.ts";
import { cleanUp, Program, ROOT, scratchFolder } from "./process.ts";

type Env = Record<string, string>;

/** Also the parts that the agent loads on demand, each of which would otherwise start the TypeScript stripper. */
async function compileAgent(env: Env) {
  const imports = globSync("agent/src/**/*.ts", { cwd: ROOT, exclude: ["**/*.test.ts"] }).map(
    (path) => `import ${JSON.stringify(pathToFileURL(join(ROOT, path)))};`,
  );
  await new Program(process.execPath, ["--input-type=module", "--eval", imports.join("")], { env }).exited;
}

async function compileServe(env: Env) {
  const { server } = await new Market({ env }).start();
  server.pressCtrlC();
  await server.exited;
}

/**
 * Does once what would otherwise be most of each program's start: making an empty database, and compiling.
 * Node writes its cache only on a clean exit, which few programs under test get.
 */
export default async function setup() {
  // Each project of a run calls this.
  if (process.env.EMPTY_POSTGRES) return;
  const folder = scratchFolder();
  const env = { NODE_COMPILE_CACHE: join(folder, "compiled") };
  const EMPTY_POSTGRES = join(folder, "postgres");
  Object.assign(process.env, env, { EMPTY_POSTGRES });
  await Promise.all([compileAgent(env), startEmbeddedPostgres(EMPTY_POSTGRES).then(({ stop }) => stop())]);
  await compileServe(env);
  return cleanUp;
}
