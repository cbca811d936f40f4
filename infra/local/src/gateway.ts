import { isIPv6 } from "node:net";
import { join, resolve } from "node:path";
import { type DemoKeys, loadCredentials, saveCredentials } from "./credentials.ts";
import { StartError } from "./errors.ts";
import { lockFolder } from "./lock.ts";
import { migratePostgres } from "./migrate.ts";
import { checkPort } from "./port.ts";
import { type PostgresAddress, startEmbeddedPostgres } from "./postgres.ts";
import { demoToken, seedDemo, signInLink } from "./seed.ts";
import { WorkerProcess } from "./worker.ts";

/** Long enough for a gateway that was just stopped or killed to let go. */
const HANDOVER_MS = 1000;

const ANY_ADDRESS = new Map([
  ["0.0.0.0", "127.0.0.1"],
  ["::", "::1"],
]);

export interface LocalOptions {
  host: string;
  /** 0 picks a free one. */
  port: number;
  dataFolder: string;
  /** A Neon database to use instead of the embedded one. */
  postgres?: PostgresAddress;
}

export interface LocalGateway extends DemoKeys {
  url: string;
  operatorKey: string;
  /** Signs a browser in as the demo user, who is also the operator. */
  signInUrl: string;
  dataFolder: string;
  /** Resolves when the Worker's process has gone, which before `stop` means that it crashed. */
  exited: Promise<void>;
  stop(): Promise<void>;
}

const isLoopback = (host: string): boolean => /^(localhost|127\.[\d.]+|::1)$/.test(host);

function urlOf(host: string, port: number): string {
  const reachable = ANY_ADDRESS.get(host) ?? host;
  return `http://${isIPv6(reachable) ? `[${reachable}]` : reachable}:${port}`;
}

async function checkHealth(url: string): Promise<void> {
  const response = await fetch(`${url}/health`);
  if (!response.ok) throw new StartError(Object(await response.json()).error?.message);
}

/** Starts a whole marketplace on this machine. The first start on a folder seeds a demo buyer and provider. */
export async function startLocalGateway(options: LocalOptions): Promise<LocalGateway> {
  const { host } = options;
  const dataFolder = resolve(options.dataFolder);
  await using undo = new AsyncDisposableStack();

  await checkPort(host, options.port, HANDOVER_MS);
  undo.defer(lockFolder(dataFolder, HANDOVER_MS));
  const credentials = loadCredentials(dataFolder);
  const worker = undo.adopt(new WorkerProcess(), (started) => started.stop());
  const postgres =
    options.postgres ??
    undo.adopt(await startEmbeddedPostgres(join(dataFolder, "postgres")), async (embedded) => {
      await worker.stop();
      await embedded.stop();
    });
  await migratePostgres(postgres);

  const variables = {
    KEY_SECRET: credentials.keySecret,
    TOKEN_SECRET: credentials.tokenSecret,
    OPERATOR_KEY: credentials.operatorKey,
    DEMO_TOKEN: demoToken(credentials.operatorKey),
    DATABASE_URL: postgres.url,
    ...(postgres.httpEndpoint && { DATABASE_HTTP_ENDPOINT: postgres.httpEndpoint }),
    // A line for each change of each job would bury what the terminal is there to show.
    LOG_LEVEL: "error",
    // Only while nobody but this machine's own users can reach the gateway.
    ALLOW_LOOPBACK_URLS: String(isLoopback(host)),
  };
  const url = urlOf(
    host,
    await worker.listen({ host, port: options.port, folder: join(dataFolder, "worker"), variables }),
  );
  await checkHealth(url);

  const { operatorKey } = credentials;
  const demo = credentials.demo ?? (await seedDemo(url, operatorKey));
  if (!credentials.demo) saveCredentials(dataFolder, { ...credentials, demo });

  const running = undo.move();
  return {
    ...demo,
    url,
    operatorKey,
    signInUrl: signInLink(url, operatorKey),
    dataFolder,
    exited: worker.exited,
    stop: () => running.disposeAsync(),
  };
}
