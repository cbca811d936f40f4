import { formatUsd, type UnitPrice } from "@capstan/protocol";

export const NONE = "–";

const numberFormat = new Intl.NumberFormat("en", { maximumFractionDigits: 2 });
const centsFormat = new Intl.NumberFormat("en", {
  style: "currency",
  currency: "USD",
  roundingMode: "trunc",
});
const dateTimeFormat = new Intl.DateTimeFormat("en", {
  month: "short",
  day: "numeric",
  hour: "2-digit",
  minute: "2-digit",
  hourCycle: "h23",
});
const dayFormat = new Intl.DateTimeFormat("en", { month: "short", day: "numeric", timeZone: "UTC" });
const monthFormat = new Intl.DateTimeFormat("en", { month: "long", year: "numeric", timeZone: "UTC" });
const dateFormat = new Intl.DateTimeFormat("en", { dateStyle: "medium" });

export const formatCount = (value: number): string => numberFormat.format(value);

export const plural = (value: number, noun: string): string =>
  `${formatCount(value)} ${noun}${value === 1 ? "" : "s"}`;

/**
 * Formats a total. From one dollar up it drops fractions of a cent without rounding, so it never overstates a
 * balance.
 */
export const formatMoney = (usd: number): string =>
  Math.abs(usd) >= 1 ? centsFormat.format(usd) : formatUsd(usd);

export const formatPrice = (usd: UnitPrice): string =>
  typeof usd === "number" ? formatUsd(usd) : `${formatUsd(usd.input)} / ${formatUsd(usd.output)}`;

export const formatPercent = (share: number | null): string =>
  share === null ? NONE : `${Math.floor(share * 1000) / 10}%`;

export function formatDuration(seconds: number | null): string {
  if (seconds === null) return NONE;
  if (seconds < 0.1) return "<0.1 s";
  if (seconds < 10) return `${Number(seconds.toFixed(1))} s`;
  if (seconds < 90) return `${Math.round(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${Number((seconds / 3600).toFixed(1))} h`;
}

export function formatBytes(size: number): string {
  if (size >= 1e9) return `${formatCount(size / 1e9)} GB`;
  return size < 1e6 ? `${Math.ceil(size / 1e3)} kB` : `${(size / 1e6).toFixed(1)} MB`;
}

export const formatDateTime = (time: string | null): string =>
  time === null ? NONE : dateTimeFormat.format(new Date(time));

export const formatDate = (time: string): string => dateFormat.format(new Date(time));

/** Formats a UTC day, such as `2026-12-20`. */
export const formatDay = (isoDay: string): string => dayFormat.format(new Date(isoDay));

/** Formats a UTC month, such as `2026-12`. */
export const formatMonth = (isoMonth: string): string => monthFormat.format(new Date(isoMonth));

const SPECIAL_LABELS: Record<string, string> = {
  fps: "Frame rate",
  loras: "LoRAs",
  usd: "Spend",
  top_up: "Top-up",
};

/** Turns an API name into a label: `image_to_video` becomes `Image to video`. */
export const toLabel = (name: string): string =>
  Object.hasOwn(SPECIAL_LABELS, name)
    ? String(SPECIAL_LABELS[name])
    : name.replace(/[_.]/g, " ").replace(/^./, (first) => first.toUpperCase());
