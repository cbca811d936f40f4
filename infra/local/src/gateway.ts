import { isIPv6 } from "node:net";
import { join, resolve } from "node:path";
import { Capstan } from "@capstan/sdk";
import {
  type Credentials,
  createCredentialsIfNew,
  type DemoKeys,
  loadCredentials,
  type NewFolder,
  saveCredentials,
} from "./credentials.ts";
import { StartError } from "./errors.ts";
import { type Forwarding, LOOPBACK_RANGES, parseProxies, parsePublicUrl } from "./forwarding.ts";
import { setLocalInspector } from "./inspector.ts";
import { lockFolder } from "./lock.ts";
import { migratePostgres } from "./migrate.ts";
import { checkPort } from "./port.ts";
import { type PostgresAddress, startEmbeddedPostgres } from "./postgres.ts";
import { demoToken, findWorkingKeys, seedDemo, signInLink } from "./seed.ts";
import { WorkerProcess } from "./worker.ts";

/** How long to wait for a gateway that was just stopped or killed to release its port and its folder. */
const RELEASE_WAIT_MS = 1000;

const LOOPBACK_BY_WILDCARD = new Map([
  ["0.0.0.0", "127.0.0.1"],
  ["::", "::1"],
]);

/** Miniflare can listen on these by itself, and only this machine reaches them. */
const PRIVATE_HOSTS = ["127.0.0.1", "localhost", "::1"];

/** The settings of a gateway that other people reach. The environment overrides each. */
const PUBLIC_DEFAULTS = {
  SIGN_UP: "invitation",
  REQUIRE_PROVIDER_APPROVAL: "true",
  ALLOW_LOOPBACK_URLS: "false",
};
/** A folder that was used without these keeps going without them, so that its uploads and payments go on working. */
const NEW_PUBLIC_FOLDER_DEFAULTS = {
  STORAGE_QUOTA_GB: "100",
  PAYOUT_MINIMUM_USD: "100",
  TOP_UP_MINIMUM_USD: "10",
  NEW_BUYER_LIMIT_USD: "500",
};

export interface LocalOptions extends Pick<NewFolder, "secrets">, Partial<Forwarding> {
  host: string;
  /** Port 0 picks a free port. */
  port: number;
  dataFolder: string;
  /** A Neon database to use instead of the embedded one. */
  postgres?: PostgresAddress;
  /** Whether the caller is going to run an inspector. */
  inspector?: boolean;
  /** Loads a backup through the operator's client, before anything else is put in the gateway. */
  restore?: (client: Capstan) => Promise<unknown>;
}

export interface LocalGateway {
  /** The address that the gateway listens on. */
  url: string;
  publicUrl: string | undefined;
  /** The address for this process's own calls. The links in its replies do not lead through a proxy. */
  privateUrl: string;
  /** The demo keys that still work. A gateway with a public address shows none. */
  demo: Partial<DemoKeys> | undefined;
  operatorKey: string;
  /** The provider key for that inspector. */
  inspectorKey: string | undefined;
  /** Signs a browser in as the demo user, who is also the operator. A public gateway has no such link. */
  signInUrl: string | undefined;
  dataFolder: string;
  /** Resolves when the Worker's process has gone, which before `stop` means that it crashed. */
  exited: Promise<void>;
  stop(): Promise<void>;
}

export const isLoopback = (host: string): boolean => /^(localhost|127\.[\d.]+|::1)$/.test(host);

function buildUrl(host: string, port: number): string {
  const reachable = LOOPBACK_BY_WILDCARD.get(host) ?? host;
  return `http://${isIPv6(reachable) ? `[${reachable}]` : reachable}:${port}`;
}

async function checkHealth(url: string): Promise<void> {
  const response = await fetch(`${url}/health`).catch((error) => {
    throw new StartError(
      `The gateway started, but does not answer at ${url}: ${error.cause?.message ?? error.message}`,
    );
  });
  if (!response.ok) throw new StartError(Object(await response.json()).error?.message);
}

function chooseForwarding({ host, publicUrl: given, trustedProxies }: LocalOptions): Forwarding | undefined {
  if (given === undefined) {
    if (trustedProxies) throw new StartError("--trust-proxy needs --public-url.");
    return PRIVATE_HOSTS.includes(host) ? undefined : { trustedProxies: [] };
  }
  const publicUrl = parsePublicUrl(given);
  const { PUBLIC_URL } = process.env;
  if (PUBLIC_URL && URL.parse(PUBLIC_URL)?.origin !== publicUrl)
    throw new StartError(
      "The variable PUBLIC_URL differs from --public-url, which sets it. Remove the variable.",
    );
  parseProxies(trustedProxies ?? []);
  return { publicUrl, trustedProxies: trustedProxies ?? LOOPBACK_RANGES };
}

function chooseAccessSettings(
  host: string,
  publicUrl: string | undefined,
  credentials: Credentials,
): Record<string, string> {
  if (publicUrl) return { ...PUBLIC_DEFAULTS, ...credentials.publicDefaults, PUBLIC_URL: publicUrl };
  return {
    DEMO_TOKEN: demoToken(credentials.operatorKey),
    // Loopback URLs are allowed only while the gateway cannot be reached from another machine.
    ALLOW_LOOPBACK_URLS: String(isLoopback(host)),
  };
}

async function loadOrSeedDemo(url: string, dataFolder: string): Promise<LocalGateway["demo"]> {
  const credentials = loadCredentials(dataFolder);
  if (credentials.demo) return findWorkingKeys(url, credentials.demo);
  if (credentials.withoutDemo) return undefined;
  const demo = await seedDemo(url, credentials.operatorKey);
  saveCredentials(dataFolder, { ...credentials, demo });
  return demo;
}

/**
 * Starts a whole marketplace on this machine. The first start on a folder seeds a demo buyer and provider, unless
 * it has a public address or is restored from a backup.
 */
export async function startLocalGateway(options: LocalOptions): Promise<LocalGateway> {
  const { host } = options;
  const dataFolder = resolve(options.dataFolder);
  const forwarding = chooseForwarding(options);
  const publicUrl = forwarding?.publicUrl;
  await using cleanup = new AsyncDisposableStack();

  await checkPort(host, options.port, RELEASE_WAIT_MS);
  cleanup.defer(lockFolder(dataFolder, RELEASE_WAIT_MS));
  createCredentialsIfNew(dataFolder, {
    secrets: options.secrets,
    withoutDemo: options.restore !== undefined || publicUrl !== undefined,
    publicDefaults: publicUrl ? NEW_PUBLIC_FOLDER_DEFAULTS : undefined,
  });
  const credentials = loadCredentials(dataFolder);
  const worker = cleanup.adopt(new WorkerProcess(), (started) => started.stop());
  const postgres =
    options.postgres ??
    cleanup.adopt(await startEmbeddedPostgres(join(dataFolder, "postgres")), async (embedded) => {
      await worker.stop();
      await embedded.stop();
    });
  await migratePostgres(postgres);

  const variables = {
    KEY_SECRET: credentials.keySecret,
    ...(credentials.previousKeySecret && { KEY_SECRET_PREVIOUS: credentials.previousKeySecret }),
    TOKEN_SECRET: credentials.tokenSecret,
    OPERATOR_KEY: credentials.operatorKey,
    DATABASE_URL: postgres.url,
    ...(postgres.httpEndpoint && { DATABASE_HTTP_ENDPOINT: postgres.httpEndpoint }),
    // Logging every change of every job would bury the terminal's own output.
    LOG_LEVEL: "error",
    ...(options.restore && { AWAIT_RESTORE: "true" }),
    ...chooseAccessSettings(host, publicUrl, credentials),
  };
  const folder = join(dataFolder, "worker");
  const { port, privatePort } = await worker.listen({
    host,
    port: options.port,
    folder,
    variables,
    forwarding,
  });
  const url = buildUrl(host, port);
  const privateUrl = privatePort ? buildUrl("127.0.0.1", privatePort) : url;
  await checkHealth(url);

  const { operatorKey } = credentials;
  await options.restore?.(new Capstan({ url: privateUrl, key: operatorKey }));
  const demo = publicUrl ? undefined : await loadOrSeedDemo(privateUrl, dataFolder);
  const inspectorKey = await setLocalInspector(privateUrl, dataFolder, options.inspector === true);

  const running = cleanup.move();
  return {
    url,
    publicUrl,
    privateUrl,
    demo,
    operatorKey,
    inspectorKey,
    signInUrl: publicUrl ? undefined : signInLink(url, operatorKey),
    dataFolder,
    exited: worker.exited,
    stop: () => running.disposeAsync(),
  };
}
