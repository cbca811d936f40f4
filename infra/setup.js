// Installs what is missing and builds what is stale. It runs before `npm start` and `npm test`, on whatever
// Node the system has, so it uses nothing that is installed. Stdout belongs to the command that follows.
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("..", import.meta.url));
const stamp = join(root, "node_modules", ".capstan-lock-hash");

/** @param {string} command */
function run(command) {
  const PATH = join(root, "node_modules", ".bin") + delimiter + process.env.PATH;
  const env = { ...process.env, PATH, TURBO_TELEMETRY_DISABLED: "1" };
  const { status, stdout, stderr } = spawnSync(command, { cwd: root, env, shell: true, encoding: "utf8" });
  if (status === 0) return;
  console.error(`${stdout}${stderr}\n\`${command}\` failed.`);
  process.exit(1);
}

const lockHash = createHash("sha256")
  .update(readFileSync(join(root, "package-lock.json")))
  .digest("hex");
if (!existsSync(stamp) || readFileSync(stamp, "utf8") !== lockHash) {
  console.error("Installing dependencies. This takes about a minute, once.");
  // `npm ci` would delete the Node that may be running this script.
  run(`npm ${existsSync(join(root, "node_modules")) ? "install --no-save" : "ci"} --include=dev`);
  writeFileSync(stamp, lockHash);
}
run("turbo run build");
