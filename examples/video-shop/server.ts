import { randomUUID } from "node:crypto";
import { readFile } from "node:fs/promises";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { text } from "node:stream/consumers";
import { verifyWebhook, type WebhookEvent } from "capstan";
import { readLines, writeLine } from "./invoices.ts";
import { ORIGIN, PORT } from "./settings.ts";
import { grantAccess, signUp, subscribe, topUp } from "./shop.ts";

const MAX_WEBHOOK_BYTES = 2 ** 20;
const FILES: Record<string, [name: string, type: string]> = {
  "GET /": ["index.html", "text/html; charset=utf-8"],
  "GET /app.js": ["app.js", "text/javascript"],
  "GET /style.css": ["style.css", "text/css"],
};

const webhookSecret = await subscribe(`${ORIGIN}/webhook`);

function reply(response: ServerResponse, status: number, body: object): void {
  response.writeHead(status, { "Content-Type": "application/json", "Cache-Control": "no-store" });
  response.end(JSON.stringify(body));
}

const refuse = (response: ServerResponse, status: number, message: string) =>
  reply(response, status, { error: { message } });

/** This stands for your own sign-in. Here, each new browser becomes a customer. */
async function signIn(request: IncomingMessage, response: ServerResponse): Promise<string> {
  const known = /\bshop_user=([\da-f-]{36})/.exec(request.headers.cookie ?? "")?.[1];
  if (known) return known;
  const id = randomUUID();
  await signUp(id);
  response.setHeader("Set-Cookie", `shop_user=${id}; Path=/; HttpOnly; SameSite=Lax`);
  return id;
}

async function receiveWebhook(request: IncomingMessage, response: ServerResponse): Promise<void> {
  if (!(Number(request.headers["content-length"]) <= MAX_WEBHOOK_BYTES))
    return refuse(response, 413, "The body is too large, or has no length.");
  let event: WebhookEvent;
  try {
    event = verifyWebhook(await text(request), request.headers, webhookSecret);
  } catch {
    return refuse(response, 400, "The signature is wrong.");
  }
  // If a line cannot be written, the reply is a 500 and Capstan sends the event again.
  if (event.type === "billing.usage") event.data.events.forEach(writeLine);
  reply(response, 200, {});
}

async function serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
  const route = `${request.method} ${request.url?.split("?")[0]}`;
  const file = FILES[route];
  if (file) {
    const content = await readFile(new URL(`public/${file[0]}`, import.meta.url));
    return void response.writeHead(200, { "Content-Type": file[1] }).end(content);
  }
  if (route === "POST /webhook") return receiveWebhook(request, response);
  if (request.method === "POST" && request.headers.origin !== ORIGIN)
    return refuse(response, 403, `Open the shop at ${ORIGIN}.`);

  switch (route) {
    case "POST /api/token":
      return reply(response, 200, await grantAccess(await signIn(request, response)));
    case "POST /api/top-up":
      // This stands for your own checkout. Call `topUp` once your payment processor confirms the payment.
      await topUp(await signIn(request, response), randomUUID());
      return reply(response, 200, {});
    case "GET /api/invoice":
      return reply(response, 200, readLines(await signIn(request, response)));
    default:
      return refuse(response, 404, "There is no such page.");
  }
}

createServer((request, response) => {
  serve(request, response).catch((error) => {
    console.error(error);
    refuse(response, 500, "The shop could not do that. Try again.");
  });
}).listen(PORT, "127.0.0.1", () => console.log(`The shop is open at ${ORIGIN}`));
