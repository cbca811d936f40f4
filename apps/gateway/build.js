// Builds what `wrangler deploy` would upload: the Worker bundle and its static assets.
import { execFileSync } from "node:child_process";
import { cpSync, rmSync } from "node:fs";
import { fileURLToPath } from "node:url";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const installed = (path) => new URL(import.meta.resolve(path));

rmSync(here("dist"), { recursive: true, force: true });
cpSync(here("public"), here("dist/public"), { recursive: true });
for (const file of ["swagger-ui-bundle.js", "swagger-ui.css", "LICENSE", "NOTICE"]) {
  cpSync(installed(`swagger-ui-dist/${file}`), here(`dist/public/docs-assets/swagger-ui/${file}`));
}

const wrangler = fileURLToPath(new URL("bin/wrangler.js", installed("wrangler/package.json")));
execFileSync(process.execPath, [wrangler, "deploy", "--dry-run", "--outdir", here("dist/worker")], {
  cwd: here("../.."),
  stdio: "inherit",
  env: { ...process.env, WRANGLER_SEND_METRICS: "false", WRANGLER_HIDE_BANNER: "true" },
});
