// Runs Schemathesis against the OpenAPI document. The gateway's outbound requests are blocked, so an address that
// Schemathesis invents is never called.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { newUser } from "../support/buying/users.ts";
import { jobFor } from "../support/market.ts";
import { startSealedGateway } from "../support/metering/sealed-gateway.ts";
import { cleanUp, scratchFolder } from "../support/process.ts";
import { deliver } from "../support/selling/provider.ts";

const VENV = join(import.meta.dirname, ".venv");
const SCHEMATHESIS = join(VENV, "bin/schemathesis");
const CHECKS =
  "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance";

if (!existsSync(SCHEMATHESIS)) {
  execFileSync("python3", ["-m", "venv", VENV]);
  execFileSync(join(VENV, "bin/pip"), ["install", "--quiet", "schemathesis==4.32.5"], { stdio: "inherit" });
}

const market = await startSealedGateway();
try {
  const [buyer, provider, user] = await Promise.all([
    market.organization(100_000),
    market.provider(),
    newUser(market),
  ]);
  await user.join(buyer, "admin");
  await buyer.generations.create(jobFor([provider]));
  await deliver(await provider.take());
  await buyer.generations.create(jobFor([provider]));
  const { job } = await provider.take();

  const bearer = (key: string) => [`Authorization: Bearer ${key}`];
  const [agents, operators, people] = ["^/queue/", "^/(v1/operator|metrics)", "^/v1/(session|device)"];
  const buying =
    "^/(replicate|fal|media|v1/(generations|files|videos|images|chat|completions|embeddings|models))";
  const callers = [
    [bearer(buyer.secrets.inference), "--include-path-regex", buying],
    [bearer(buyer.secrets.master), "--exclude-path-regex", [agents, operators, people, buying].join("|")],
    [bearer(provider.key), "--include-path-regex", "^/queue/leave|^/queue/next"],
    [bearer(job.lease), "--include-path-regex", "^/queue/(?!leave|next)"],
    [
      [
        `Cookie: ${[...user.cookies.values()].join("; ")}`,
        `Origin: ${market.url}`,
        `Capstan-Organization: ${buyer.id}`,
      ],
      "--include-path-regex",
      people,
    ],
    [bearer(market.ready.operator_key), "--include-path-regex", operators],
  ];
  for (const [headers, ...filter] of callers) {
    const flags = [
      ...headers.flatMap((header) => ["--header", header]),
      ...filter,
      "--checks",
      CHECKS,
      ...process.argv.slice(2),
    ];
    const config = join(import.meta.dirname, "schemathesis.toml");
    const run = spawn(
      SCHEMATHESIS,
      ["--config-file", config, "run", `${market.url}/openapi.json`, ...flags],
      {
        cwd: scratchFolder(),
        stdio: "inherit",
        env: { ...process.env, SCHEMATHESIS_HOOKS: join(import.meta.dirname, "hooks.py") },
      },
    );
    const [code] = await once(run, "exit");
    if (code !== 0) process.exitCode = 1;
  }
} finally {
  await market.stop();
  await cleanUp();
}
