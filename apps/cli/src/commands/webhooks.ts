import { setTimeout as sleep } from "node:timers/promises";
import { DeliveryStatus, EventFilter, LIMITS } from "@capstan/protocol";
import { type Capstan, type Delivery, paginate, type Webhook } from "@capstan/sdk";
import { Command, InvalidArgumentError, Option } from "commander";
import { connectWithRole, createClientCommand, type GatewayFlags } from "../config/gateway.ts";
import { EXIT, UsageError } from "../terminal/exit.ts";
import { formatExamples, parseCount, parseList, parseNumber } from "../terminal/options.ts";
import { printFacts, printJson, printNote, printTable } from "../terminal/print.ts";

const POLL_MS = 200;
/** A receiver has 15 s to answer, and the delivery may first wait for its turn. */
const ATTEMPT_WAIT_MS = 30_000;

type Webhooks = Capstan["webhooks"];

interface EndpointFlags extends GatewayFlags {
  events?: EventFilter[];
  description?: string;
}

const connect = ({ url }: GatewayFlags): Webhooks => connectWithRole(url, "master").webhooks;

function parseEvents(text: string, earlier: EventFilter[] = []): EventFilter[] {
  const events = EventFilter.array().min(1).safeParse(parseList(text, earlier));
  if (!events.success) throw new InvalidArgumentError(`The types are ${EventFilter.options.join(", ")}.`);
  return events.data;
}

const describeState = ({ enabled }: Webhook): string => (enabled ? "enabled" : "disabled");

function describeLastAttempt({ attempts }: Delivery): string | undefined {
  const last = attempts.at(-1);
  return last && String(last.status_code ?? last.error);
}

function printSecret(made: { secret: string }, { json }: GatewayFlags): void {
  if (json) printJson(made);
  else console.log(made.secret);
}

function printEndpoint(webhook: Webhook, { json }: GatewayFlags): void {
  const { id, url, events, description, disabled_reason: reason } = webhook;
  if (json) printJson(webhook);
  else printFacts({ id, url, events: events.join(" "), description, status: describeState(webhook), reason });
}

async function list(flags: GatewayFlags): Promise<void> {
  const webhooks = connect(flags);
  const data = await Array.fromAsync(paginate((page) => webhooks.list(page)));
  if (flags.json) return printJson({ object: "list", data, has_more: false, next_cursor: null });
  printTable(
    data,
    {
      ID: ({ id }) => id,
      URL: ({ url }) => url,
      EVENTS: ({ events }) => events.join(","),
      STATUS: describeState,
      DESCRIPTION: ({ description }) => description,
    },
    "There are no endpoints. Register one with `capstan webhooks create`.",
  );
}

async function create(address: string, flags: EndpointFlags): Promise<void> {
  const { events, description } = flags;
  const made = await connect(flags).create({ url: address, events, description });
  printNote(`This is the signing secret of ${made.id}. It is not shown again.`);
  printSecret(made, flags);
}

async function update(
  id: string,
  flags: EndpointFlags & { address?: string; enable?: true; disable?: true },
): Promise<void> {
  const { address: url, events, description } = flags;
  const changes = { url, events, description, enabled: flags.disable ? false : flags.enable };
  if (Object.values(changes).every((value) => value === undefined))
    throw new UsageError("Say what to change: --address, --events, --description, --enable or --disable.");
  printEndpoint(await connect(flags).update(id, changes), flags);
}

async function remove(id: string, flags: GatewayFlags): Promise<void> {
  const deleted = await connect(flags).delete(id);
  if (flags.json) printJson(deleted);
  else console.log(`${deleted.id} is deleted.`);
}

async function rotate(id: string, flags: GatewayFlags & { overlap?: number }): Promise<void> {
  const made = await connect(flags).rotate(id, { overlap_seconds: flags.overlap });
  printNote(`This is the new signing secret of ${made.id}. It is not shown again.`);
  printSecret(made, flags);
}

async function secret(flags: GatewayFlags & { rotate?: true; overlap?: number }): Promise<void> {
  if (flags.overlap !== undefined && !flags.rotate) throw new UsageError("--overlap needs --rotate.");
  const webhooks = connect(flags);
  const rotation = { overlap_seconds: flags.overlap };
  printSecret(await (flags.rotate ? webhooks.rotateSecret(rotation) : webhooks.secret()), flags);
}

async function showDelivery(id: string, flags: GatewayFlags): Promise<void> {
  const delivery = await connect(flags).delivery(id);
  if (flags.json) return printJson(delivery);
  const { url, status, attempts, next_attempt_at, event } = delivery;
  printFacts({
    id,
    url,
    status,
    attempts: attempts.map(({ status_code, error }) => status_code ?? error).join(", ") || "none",
    "next attempt": next_attempt_at,
    event: JSON.stringify(event, null, 2),
  });
}

async function deliveries(
  id: string | undefined,
  flags: GatewayFlags & { webhook?: string; status?: DeliveryStatus; limit: number },
): Promise<void> {
  if (id !== undefined) return showDelivery(id, flags);
  const { webhook: webhook_id, status, limit } = flags;
  const page = await connect(flags).deliveries({ webhook_id, status, limit });
  if (flags.json) return printJson(page);
  printTable(
    page.data,
    {
      ID: (delivery) => delivery.id,
      EVENT: ({ event_type }) => event_type,
      STATUS: (delivery) => delivery.status,
      ATTEMPTS: ({ attempts }) => attempts.length,
      "LAST ANSWER": describeLastAttempt,
      CREATED: ({ created_at }) => created_at.slice(0, 19),
      URL: ({ url }) => url,
    },
    "There are no deliveries. Send one with `capstan webhooks test`.",
  );
}

/** Queues a delivery, and reports its first attempt. The command fails unless the receiver accepted it. */
const deliverWith =
  (send: (webhooks: Webhooks, id: string) => Promise<Delivery>) =>
  async (id: string, flags: GatewayFlags): Promise<void> => {
    const webhooks = connect(flags);
    const untilMs = Date.now() + ATTEMPT_WAIT_MS;
    let delivery = await send(webhooks, id);
    while (delivery.status === "pending" && delivery.attempts.length === 0 && Date.now() < untilMs) {
      await sleep(POLL_MS);
      delivery = await webhooks.delivery(delivery.id);
    }
    if (flags.json) printJson(delivery);
    else {
      const { status, next_attempt_at } = delivery;
      printFacts({
        id: delivery.id,
        status,
        answer: describeLastAttempt(delivery),
        "next attempt": next_attempt_at,
      });
    }
    if (delivery.status !== "succeeded") process.exitCode = EXIT.failure;
  };

const EXAMPLES = {
  list: "capstan webhooks list",
  create: "capstan webhooks create https://example.com/hooks --events 'generation.*,billing.usage'",
  update: "capstan webhooks update wh_… --enable",
  delete: "capstan webhooks delete wh_…",
  test: "capstan webhooks test wh_…",
  deliveries: "capstan webhooks deliveries --status failed",
  resend: "capstan webhooks resend dlv_…",
  rotate: "capstan webhooks rotate wh_… --overlap 3600",
  secret: "capstan webhooks secret",
};

const subcommand = (name: keyof typeof EXAMPLES, description: string): Command =>
  createClientCommand(name, description, [EXAMPLES[name]]);

const endpointCommand = (name: keyof typeof EXAMPLES, description: string): Command =>
  subcommand(name, description).argument("<id>", "the endpoint's id");

const withEndpointOptions = (command: Command): Command =>
  command
    .option("--events <types>", "the types of event that it gets, where * stands for all", parseEvents)
    .option("--description <text>", "what it is for");

const withOverlap = (command: Command): Command =>
  command.option("--overlap <seconds>", "how long the old secret signs too (default: a day)", parseNumber);

export const webhooksCommand = new Command("webhooks")
  .description("Register webhook endpoints, test them, and read their deliveries.")
  .addHelpText("after", `\nThese need a master key.\n${formatExamples(Object.values(EXAMPLES))}`)
  .addCommand(subcommand("list", "List endpoints.").action(list), { isDefault: true })
  .addCommand(
    withEndpointOptions(subcommand("create", "Register an endpoint, and print its signing secret."))
      .argument("<address>", "the URL that receives the events")
      .action(create),
  )
  .addCommand(
    withEndpointOptions(endpointCommand("update", "Change, enable or disable an endpoint."))
      .option("--address <url>", "the URL that receives the events")
      .addOption(new Option("--enable", "send it events again").conflicts("disable"))
      .option("--disable", "send it no more events")
      .action(update),
  )
  .addCommand(endpointCommand("delete", "Delete an endpoint.").action(remove))
  .addCommand(
    endpointCommand("test", "Send an endpoint a test event, and show its answer.").action(
      deliverWith((webhooks, id) => webhooks.test(id)),
    ),
  )
  .addCommand(
    subcommand("deliveries", "List the latest deliveries, or show one with its event.")
      .argument("[id]", "a delivery's id")
      .option("--webhook <id>", "only this endpoint's")
      .addOption(
        new Option("--status <status>", "only those with this status").choices(DeliveryStatus.options),
      )
      .option("--limit <count>", "how many to list", parseCount(LIMITS.pageSize), 20)
      .action(deliveries),
  )
  .addCommand(
    subcommand("resend", "Send a delivery's event again, and show the answer.")
      .alias("replay")
      .argument("<id>", "the delivery's id")
      .action(deliverWith((webhooks, id) => webhooks.replay(id))),
  )
  .addCommand(withOverlap(endpointCommand("rotate", "Replace an endpoint's signing secret.")).action(rotate))
  .addCommand(
    withOverlap(subcommand("secret", "Print the secret that signs deliveries to a job's own `webhook_url`."))
      .option("--rotate", "replace it first")
      .action(secret),
  );
