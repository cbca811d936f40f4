// Installs the Python clients that the tests drive. Each file in `environments/` gets a virtual environment of its own,
// because two versions of one package cannot share one.
import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";

for (const file of readdirSync(join(import.meta.dirname, "environments"))) {
  const requirements = join(import.meta.dirname, "environments", file);
  const folder = join(import.meta.dirname, ".venv", basename(file, ".txt"));
  const [stamp, wanted] = [join(folder, "installed.txt"), `${folder}\n${readFileSync(requirements)}`];
  if (existsSync(stamp) && readFileSync(stamp, "utf8") === wanted) continue;

  console.log(`Installing the packages of ${file} into ${folder}.`);
  execFileSync("python3", ["-m", "venv", "--clear", folder], { stdio: "inherit" });
  const install = [
    "install",
    "--disable-pip-version-check",
    "--quiet",
    "--no-compile",
    "--requirement",
    requirements,
  ];
  execFileSync(join(folder, "bin/pip"), install, { stdio: "inherit" });
  writeFileSync(stamp, wanted);
}
