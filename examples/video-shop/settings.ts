function required(name: string): string {
  const value = process.env[name];
  if (value) return value;
  console.error(`Set ${name}. README.md says where to find it.`);
  process.exit(2);
}

export const PORT = Number(process.env.PORT ?? 3000);
/** The address that browsers and Capstan's webhooks reach the shop at. */
export const ORIGIN = new URL(process.env.SHOP_URL ?? `http://127.0.0.1:${PORT}`).origin;
export const DATABASE = process.env.SHOP_DATABASE ?? "invoices.sqlite";

export const CAPSTAN_URL = process.env.CAPSTAN_URL ?? "http://127.0.0.1:8787";
export const MASTER_KEY = required("CAPSTAN_MASTER_KEY");
export const INFERENCE_KEY = required("CAPSTAN_API_KEY");

export const MODEL = process.env.SHOP_MODEL ?? "capstan/test-video";
export const MARKUP_PERCENT = 50;
export const TOP_UP_USD = 1;
