import { once } from "node:events";
import { createServer } from "node:net";
import { setTimeout } from "node:timers/promises";
import { codeOf, StartError } from "./errors.ts";

const RETRY_MS = 100;

/** Fails early and clearly, where workerd would fail late and at length. A taken port gets `waitMs` to come free. */
export async function checkPort(host: string, port: number, waitMs: number): Promise<void> {
  const server = createServer().listen(port, host);
  try {
    await once(server, "listening");
    await once(server.close(), "close");
  } catch (error) {
    const code = codeOf(error);
    if (code !== "EADDRINUSE")
      throw new StartError(`Cannot listen on ${host} port ${port} (${code}). Check --host and --port.`);
    if (waitMs <= 0) {
      throw new StartError(
        `Port ${port} is already in use. Stop what is using it, or choose another with --port.`,
      );
    }
    await setTimeout(RETRY_MS);
    await checkPort(host, port, waitMs - RETRY_MS);
  }
}
