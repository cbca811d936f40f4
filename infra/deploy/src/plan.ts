import { migratePostgres } from "@capstan/local";
import type { NewOrganization, Region } from "@capstan/protocol";
import { Capstan } from "@capstan/sdk";
import {
  type AddressPlan,
  type AddressRequest,
  type CurrentAddresses,
  checkDomain,
  planAddresses,
  readAddresses,
} from "./addresses.ts";
import { CloudflareApi, findApiUrl } from "./cloudflare.ts";
import {
  bucketName,
  changedVariables,
  checkSettings,
  computeBackstopDays,
  lifecycleRules,
  workerConfig,
} from "./config.ts";
import { type DeploymentRecord, FIRST_RECORD, NO_RECORD, type RecordFile } from "./record.ts";
import { planSecrets } from "./secrets.ts";
import { type Fetch, verifyDeployment } from "./verify.ts";
import { Wrangler } from "./wrangler.ts";

export interface DeployOptions extends AddressRequest {
  name: string;
  region: Region | undefined;
  variables: Record<string, string>;
  rotate: string[];
  adopt: boolean;
  dryRun: boolean;
  env: NodeJS.ProcessEnv;
  /** The `fetch` for requests to Cloudflare or to the deployed gateway, which may have to pass a proxy. */
  fetchFor(url: string): Fetch;
  recordAt(file: string): RecordFile;
  restore?: RestoreRequest | undefined;
}

/** Asks for a backup to be loaded into the gateway, once it works. */
export interface RestoreRequest {
  title: string;
  /** The old gateway's secrets. A new Worker gets them in place of generated ones. */
  secrets: Record<string, string | undefined> | undefined;
  /** Checks the backup against the secrets that the Worker will have. Returns the function that loads it. */
  prepare(secrets: Record<string, string>): Promise<(client: Capstan) => Promise<unknown>>;
}

/** Every step is safe to repeat, so running an interrupted deployment again finishes it. */
export interface Step {
  title: string;
  /** What the operator must agree to, before any step runs. */
  question?: string;
  run(): Promise<void>;
}

export interface Outcome {
  url: string;
  /** The other addresses at which the gateway answers. */
  otherUrls: string[];
  record: string;
  /** The operator's key and the organization's keys are set only when they are new. */
  operatorKey?: string;
  keys?: NewOrganization["keys"];
}

export interface Plan {
  steps: Step[];
  /** The operator's key, new or not. It is undefined if an adopted Worker's key is not in the record. */
  operatorKey: string | undefined;
  outcome(): Outcome;
}

/** What exists before this deployment. */
interface CurrentState {
  /** It is undefined in a dry run with no login. */
  api: CloudflareApi | undefined;
  file: RecordFile;
  /** The names of the Worker's secrets, or undefined if there is no Worker yet. */
  deployed: string[] | undefined;
  hasBucket: boolean;
  addresses: CurrentAddresses;
}

/** Looks at the Cloudflare account, and changes nothing. */
async function readCurrentState(wrangler: Wrangler, options: DeployOptions): Promise<CurrentState> {
  const { name, dryRun, warn, recordAt } = options;
  const credentials = await wrangler.credentials();
  if (credentials) {
    const [account, url] = [await wrangler.chooseAccount(), findApiUrl(options.env)];
    const api = new CloudflareApi({ url, account, credentials, fetch: options.fetchFor(url) });
    const deployed = await api.secretNames(name);
    return {
      api,
      file: recordAt(`${name}.${account}.json`),
      deployed,
      hasBucket: await api.hasBucket(bucketName(name)),
      addresses: await readAddresses(api, name, deployed !== undefined),
    };
  }
  const advice = "Run `npx wrangler login`, or set CLOUDFLARE_API_TOKEN.";
  if (!dryRun) throw new Error(`You are not logged in to Cloudflare. ${advice}`);
  warn(`You are not logged in to Cloudflare, so this is the plan for an empty account. ${advice}`);
  return {
    api: undefined,
    file: recordAt(`${name}.ACCOUNT.json`),
    deployed: undefined,
    hasBucket: false,
    addresses: { domains: [], workersDevHost: `${name}.SUBDOMAIN.workers.dev`, isOnWorkersDev: false },
  };
}

function planRecord({ file, deployed }: CurrentState, options: DeployOptions): DeploymentRecord {
  const kept = file.read();
  if (deployed && !kept && !options.adopt) {
    const advice = `Copy its record to ${file.path}. Or add --adopt, which keeps its secrets but resets every setting that you do not give.`;
    throw new Error(`The Worker ${options.name} exists, and was not deployed from here. ${advice}`);
  }
  const earlier = kept ?? (deployed ? NO_RECORD : FIRST_RECORD);
  const variables = changedVariables(earlier.variables, {
    ...options.variables,
    ...(options.restore && !deployed && { AWAIT_RESTORE: "true" }),
    ...(options.region && { LOCATION_HINT: options.region }),
  });
  if (deployed && variables.LOCATION_HINT !== earlier.variables.LOCATION_HINT)
    options.warn("The bucket and the existing objects stay where they are. The region places only new ones.");
  const given = Object.entries((!deployed && options.restore?.secrets) || {}).flatMap(([secret, value]) =>
    value === undefined ? [] : [[secret, value]],
  );
  const known = { ...earlier, secrets: { ...earlier.secrets, ...Object.fromEntries(given) } };
  const secrets = planSecrets({ ...options, record: known, deployed: deployed ?? [] });
  const record = { ...earlier, ...secrets, variables };
  if (!record.secrets.DATABASE_URL)
    throw new Error("Set DATABASE_URL to the connection string of a Neon database.");
  checkSettings(record, deployed ?? []);
  return { ...record, backstopDays: Math.max(earlier.backstopDays, computeBackstopDays(variables)) };
}

/** Checks a new domain now, so that a bad one stops the deployment before its first step. */
async function planAttachment({ api, deployed }: CurrentState, name: string, host: string): Promise<Step> {
  const zone = api && (await checkDomain(api, host, { name, exists: deployed !== undefined }));
  return {
    title: `Attach ${host} to ${name}`,
    question: `Serve the gateway at https://${host}? Cloudflare adds a DNS record and a certificate for it.`,
    run: async () => zone && api?.attachDomain(name, zone, host),
  };
}

/** Plans the steps that give up an address. */
function planClosures(
  { api, addresses }: CurrentState,
  name: string,
  { detach, closeWorkersDev }: AddressPlan,
): Step[] {
  const ask = (host: string) =>
    `Stop serving https://${host}? Agents, Stripe's webhook and issued links that use it will stop working.`;
  const steps: Step[] = [];
  if (detach)
    steps.push({
      title: `Detach ${detach.hostname}`,
      question: ask(detach.hostname),
      run: async () => api?.detachDomain(detach),
    });
  if (closeWorkersDev)
    steps.push({
      title: `Turn off ${closeWorkersDev}`,
      question: addresses.isOnWorkersDev ? ask(closeWorkersDev) : undefined,
      run: async () => api?.leaveWorkersDev(name),
    });
  return steps;
}

export async function planDeployment(options: DeployOptions): Promise<Plan> {
  const { name } = options;
  const wrangler = new Wrangler(options.env);
  const current = await readCurrentState(wrangler, options);
  const { file, deployed, hasBucket } = current;
  let record = planRecord(current, options);
  const addresses = planAddresses(current.addresses, record.domain, options);
  const { DATABASE_URL: databaseUrl = "", OPERATOR_KEY: operatorKey } = record.secrets;
  const unsent = Object.fromEntries(
    Object.entries(record.secrets).filter(([secret]) => record.unsent.includes(secret)),
  );
  const [bucket, region] = [bucketName(name), record.variables.LOCATION_HINT];
  const url = `https://${addresses.host}`;
  const { restore } = options;
  const loadBackup = await restore?.prepare(record.secrets);
  // A restored gateway has its own organizations, and a new one would keep an interrupted restore from starting.
  if (restore) record = { ...record, restored: true };
  const needsOrganization =
    operatorKey !== undefined && record.organization === undefined && !record.restored;
  const connect = () => new Capstan({ url, key: operatorKey, fetch: options.fetchFor(url) });
  const outcome: Outcome = {
    url,
    otherUrls: addresses.otherHosts.map((host) => `https://${host}`),
    record: file.path,
    operatorKey: needsOrganization ? operatorKey : unsent.OPERATOR_KEY,
  };

  function save(changes: Partial<DeploymentRecord> = {}): void {
    record = { ...record, ...changes };
    file.write(record);
  }

  const upload = () => wrangler.deploy(workerConfig(name, record, addresses.usesWorkersDev), unsent);

  async function verify(): Promise<void> {
    await verifyDeployment(url, operatorKey, options.fetchFor(url));
    // A domain that is to be detached stays in the record until it has been, so that a second run can finish.
    if (!addresses.detach) save({ domain: addresses.domain });
  }

  async function createOperator(): Promise<void> {
    const { id, keys } = await connect().operator.createOrganization(
      { name: "Operator" },
      { idempotencyKey: "operator" },
    );
    save({ organization: id });
    outcome.keys = keys;
  }

  const secrets =
    record.unsent.length > 0 ? `with the secrets ${record.unsent.join(", ")}` : "keeping every secret";
  const steps: (Step | false)[] = [
    // The migration comes first because a wrong URL is the likeliest mistake. The old Worker can run on a newer
    // schema.
    {
      title: `Migrate the database at ${new URL(databaseUrl).hostname}`,
      run: () => migratePostgres({ url: databaseUrl, httpEndpoint: record.variables.DATABASE_HTTP_ENDPOINT }),
    },
    { title: `Save the secrets and settings in ${file.path}`, run: async () => save() },
    !hasBucket && {
      title: `Create the R2 bucket ${bucket}${region ? ` in ${region}` : ""}`,
      run: () => wrangler.createBucket(bucket, region),
    },
    {
      title: `Have ${bucket} drop unfinished uploads after a day, and stray input files after ${record.backstopDays} days`,
      run: () => wrangler.setLifecycle(bucket, lifecycleRules(record.backstopDays)),
    },
    { title: `${deployed ? "Upgrade" : "Deploy"} the Worker ${name}, ${secrets}`, run: upload },
    addresses.attach !== undefined && (await planAttachment(current, name, addresses.attach)),
    { title: `Wait for the gateway, its queues, its database and the dashboard at ${url}`, run: verify },
    ...planClosures(current, name, addresses),
    addresses.detach !== undefined && {
      title: "Clear the domain from the record",
      run: async () => save({ domain: undefined }),
    },
    restore !== undefined && { title: restore.title, run: async () => void (await loadBackup?.(connect())) },
    needsOrganization && { title: "Create the operator's own organization", run: createOperator },
    // This is last, so that running a failed rotation again finishes it, and does not rotate a second time.
    record.unsent.length > 0 && {
      title: "Record that the Worker has its secrets",
      run: async () => save({ unsent: [] }),
    },
  ];
  return { steps: steps.filter((step) => step !== false), operatorKey, outcome: () => outcome };
}
