import { once } from "node:events";
import { createServer, request as forward } from "node:http";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Program, ROOT, scratchFolder } from "../../support/process.ts";
import { useSharedMarket } from "../../support/suite.ts";

const market = useSharedMarket();

/** The suite cannot send a key, so a proxy adds one. It changes nothing else, not even `Host`. */
async function startKeyProxy(key: string) {
  const server = createServer((request, response) => {
    const headers = { ...request.headers, authorization: `Bearer ${key}` };
    const upstream = forward(market.url, { method: request.method, path: request.url, headers }, (reply) =>
      reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
    );
    request.pipe(upstream.on("error", () => response.destroy()));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}/mcp`;
}

test.each(["2026-07-28", "2025-11-25"])(
  "MCP's conformance suite passes for revision %s",
  async (revision) => {
    const url = await startKeyProxy((await market.organization()).secrets.inference);
    const suite = new Program(
      process.execPath,
      [
        ...[join(ROOT, "node_modules/.bin/conformance"), "server", "--url", url, "--requirements", revision],
        ...["--expected-failures", join(import.meta.dirname, `expected-failures-${revision}.yml`)],
      ],
      { cwd: scratchFolder() },
    );
    expect(await suite.exited, suite.stdout + suite.stderr).toBe(0);
  },
);
