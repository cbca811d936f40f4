// The page gets a token from the shop, and then calls Capstan itself. It never has a key.
/** @import { DryRun, Generation, Wallet } from "capstan" */

const VIDEO = { duration: 2, size: "640x360" };
const INVOICE_REFRESH_MS = 2000;

/**
 * @template {HTMLElement} Type
 * @param {string} id
 * @param {new () => Type} type
 */
function find(id, type) {
  const element = document.getElementById(id);
  if (element instanceof type) return element;
  throw new Error(`The page has no #${id}.`);
}

const buyButton = find("buy", HTMLButtonElement);
const topUpButton = find("top-up", HTMLButtonElement);
const video = find("video", HTMLVideoElement);

/** @type {(id: string, text: string) => void} */
const show = (id, text) => find(id, HTMLElement).replaceChildren(text);
const usd = new Intl.NumberFormat("en", { style: "currency", currency: "USD", maximumFractionDigits: 6 });

/** @param {Response} response */
async function read(response) {
  const body = await response.json();
  if (!response.ok) throw new Error(body.error.message);
  return body;
}

/** @param {string} path */
const postToShop = (path) => fetch(path, { method: "POST" }).then(read);

/** @type {{ url: string, token: string, model: string }} */
let access;

/**
 * @param {string} path
 * @param {object} [json] The body of a POST.
 */
async function callCapstan(path, json) {
  const response = await fetch(access.url + path, {
    method: json ? "POST" : "GET",
    headers: { Authorization: `Bearer ${access.token}`, "Content-Type": "application/json" },
    body: JSON.stringify(json),
  });
  return read(response);
}

async function showBalance() {
  /** @type {Wallet} */
  const wallet = await callCapstan("/v1/wallet");
  show("balance", usd.format(wallet.available_usd));
}

async function showInvoice() {
  /** @type {{ generation_id: string, price_usd: number, charged_at: string }[]} */
  const lines = await fetch("/api/invoice").then(read);
  const body = find("lines", HTMLTableSectionElement);
  if (lines.length === body.rows.length) return;
  body.replaceChildren();
  for (const { generation_id, price_usd, charged_at } of lines) {
    const row = body.insertRow();
    for (const text of [new Date(charged_at).toLocaleDateString(), generation_id, usd.format(price_usd)])
      row.insertCell().textContent = text;
  }
  find("no-lines", HTMLElement).hidden = lines.length > 0;
}

async function buy() {
  const input = { ...VIDEO, prompt: find("prompt", HTMLInputElement).value };
  /** @type {Generation} */
  let job = await callCapstan("/v1/generations", { model: access.model, input, wait: 0, start_within: 600 });
  await showBalance();
  while (job.status === "queued" || job.status === "running") {
    show("status", job.status === "queued" ? "Waiting for a GPU…" : "Making your video…");
    job = await callCapstan(`/v1/generations/${job.id}?wait=5`);
  }
  await showBalance();
  const [media] = job.output?.media ?? [];
  if (!media) throw new Error(job.error?.message ?? "The video was cancelled.");
  Object.assign(video, { src: media.url, hidden: false });
  show("status", "Your video is ready.");
}

async function open() {
  const input = { ...VIDEO, prompt: "a price" };
  /** @type {DryRun} */
  const quote = await callCapstan("/v1/generations", { model: access.model, input, dry_run: true });
  show("buy", `Buy a video for ${usd.format(quote.max_cost_usd)}`);
  await Promise.all([showBalance(), showInvoice()]);
  // A line is written when Capstan's webhook reaches the shop, a few seconds after the video is ready.
  setInterval(() => showInvoice().catch(console.warn), INVOICE_REFRESH_MS);
}

/**
 * Does one thing at a time, and shows its failure.
 * @param {() => Promise<unknown>} action
 */
async function perform(action) {
  buyButton.disabled = topUpButton.disabled = true;
  show("error", "");
  try {
    // Tokens cost nothing to make. A new one for each action cannot expire while the page sits open.
    access = await postToShop("/api/token");
    await action();
  } catch (error) {
    show("status", "");
    show("error", error instanceof Error ? error.message : String(error));
  }
  buyButton.disabled = topUpButton.disabled = false;
}

topUpButton.addEventListener("click", () => perform(() => postToShop("/api/top-up").then(showBalance)));
find("order", HTMLFormElement).addEventListener("submit", (event) => {
  event.preventDefault();
  perform(buy);
});
perform(open);
