import { formatUsd, type UnitPrice } from "@capstan/protocol";

export const NONE = "–";

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 2 });
const cents = new Intl.NumberFormat("en", { style: "currency", currency: "USD", roundingMode: "trunc" });
const moment = new Intl.DateTimeFormat("en", {
  month: "short",
  day: "numeric",
  hour: "2-digit",
  minute: "2-digit",
  hourCycle: "h23",
});
const day = new Intl.DateTimeFormat("en", { month: "short", day: "numeric", timeZone: "UTC" });
const date = new Intl.DateTimeFormat("en", { dateStyle: "medium" });

export const count = (value: number): string => whole.format(value);

export const plural = (value: number, noun: string): string =>
  `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

/** For a total. From a dollar up it drops what is less than a cent, and so never overstates a balance. */
export const money = (usd: number): string => (Math.abs(usd) >= 1 ? cents.format(usd) : formatUsd(usd));

export const price = (usd: UnitPrice): string =>
  typeof usd === "number" ? formatUsd(usd) : `${formatUsd(usd.input)} / ${formatUsd(usd.output)}`;

export const percent = (share: number | null): string =>
  share === null ? NONE : `${Math.floor(share * 1000) / 10}%`;

export function duration(seconds: number | null): string {
  if (seconds === null) return NONE;
  if (seconds < 0.1) return "<0.1 s";
  if (seconds < 10) return `${Number(seconds.toFixed(1))} s`;
  if (seconds < 90) return `${Math.round(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${Number((seconds / 3600).toFixed(1))} h`;
}

export const bytes = (size: number): string =>
  size < 1e6 ? `${Math.ceil(size / 1e3)} kB` : `${(size / 1e6).toFixed(1)} MB`;

export const momentOf = (time: string | null): string =>
  time === null ? NONE : moment.format(new Date(time));

export const dateOf = (time: string): string => date.format(new Date(time));

/** Of a day such as `2026-12-20`, which is in UTC. */
export const dayOf = (isoDay: string): string => day.format(new Date(isoDay));

const SPELLINGS: Record<string, string> = {
  fps: "Frame rate",
  loras: "LoRAs",
  usd: "Spend",
  top_up: "Top-up",
};

/** `image_to_video` as `Image to video`. */
export const words = (name: string): string =>
  Object.hasOwn(SPELLINGS, name)
    ? String(SPELLINGS[name])
    : name.replace(/[_.]/g, " ").replace(/^./, (first) => first.toUpperCase());

export const UNITS = { second_720p: "720p second", image: "image", million_tokens: "M tokens" } as const;

export const KINDS = { video: "Video", image: "Image", text: "Text" } as const;
