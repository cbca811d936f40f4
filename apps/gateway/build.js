// Builds what `wrangler deploy` would upload: the Worker bundle and its static assets. It also records what
// wrangler.toml says and means to Miniflare, because loading wrangler to ask would slow every local start by a second.
import { execFileSync } from "node:child_process";
import { cpSync, rmSync, writeFileSync } from "node:fs";
import { relative } from "node:path";
import { fileURLToPath } from "node:url";
import { experimental_readRawConfig, unstable_getMiniflareWorkerOptions } from "wrangler";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const installed = (path) => new URL(import.meta.resolve(path));

rmSync(here("dist"), { recursive: true, force: true });
cpSync(here("public"), here("dist/public"), { recursive: true });
cpSync(here("../dashboard/dist"), here("dist/public"), { recursive: true });
for (const file of ["swagger-ui-bundle.js", "swagger-ui.css", "LICENSE", "NOTICE"]) {
  cpSync(installed(`swagger-ui-dist/${file}`), here(`dist/public/docs-assets/swagger-ui/${file}`));
}

const wrangler = fileURLToPath(new URL("bin/wrangler.js", installed("wrangler/package.json")));
execFileSync(process.execPath, [wrangler, "deploy", "--dry-run", "--outdir", here("dist/worker")], {
  cwd: here("../.."),
  stdio: "inherit",
  env: { ...process.env, WRANGLER_SEND_METRICS: "false", WRANGLER_HIDE_BANNER: "true" },
});

const { workerOptions } = unstable_getMiniflareWorkerOptions(here("../../wrangler.toml"));
// Relative, so that the build still works after the checkout has moved, or from a cache that checkouts share.
workerOptions.assets.directory = relative(here("dist"), workerOptions.assets.directory);
writeFileSync(here("dist/miniflare.json"), JSON.stringify(workerOptions));

const { rawConfig } = experimental_readRawConfig({ config: here("../../wrangler.toml") });
writeFileSync(here("dist/config.json"), JSON.stringify(rawConfig));
