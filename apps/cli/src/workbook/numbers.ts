// A workbook stores dates and times as numbers of days. Only a cell's format tells them from other numbers.

const DAY_SECONDS = 86_400;
/** Day 0 of each of Excel's two calendars. */
const EPOCH_MS = { 1900: Date.UTC(1899, 11, 30), 1904: Date.UTC(1904, 0, 1) };
const MAX_DAYS = 2_958_465;

export type Calendar = keyof typeof EPOCH_MS;

const BUILT_IN_TIMES: Record<number, string> = {
  18: "h:mm",
  19: "h:mm:ss",
  20: "h:mm",
  21: "h:mm:ss",
  32: "h:mm",
  33: "h:mm:ss",
  45: "mm:ss",
  46: "[h]:mm:ss",
  47: "mm:ss",
};

/** Returns the code of a format that workbooks name by number alone, as far as `formatNumber` needs it. */
export function builtInFormat(id: number): string {
  const isDate = (id >= 14 && id <= 22) || (id >= 27 && id <= 36) || (id >= 50 && id <= 58);
  return BUILT_IN_TIMES[id] ?? (isDate ? "yyyy-mm-dd" : "");
}

const pad = (value: number): string => String(value).replace(/^\d(?!\d)/, "0$&");

function formatTime(days: number, code: string): string {
  const totalMs = Math.round(days * DAY_SECONDS * 1000);
  const [minutes, seconds] = [Math.floor(totalMs / 60_000), (totalMs % 60_000) / 1000];
  if (!code.includes("h")) return `${minutes}:${pad(seconds)}`;
  const clock = `${Math.floor(minutes / 60)}:${pad(minutes % 60)}`;
  return code.includes("s") || seconds > 0 ? `${clock}:${pad(seconds)}` : clock;
}

/**
 * Writes a number as text. A time has the parts that its format shows, and a date is written as 2026-09-16.
 * Any other number keeps all of its digits, however few its format shows.
 */
export function formatNumber(value: number, format: string, calendar: Calendar): string {
  const code = format.toLowerCase().replace(/"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]|general|am\/pm/g, "");
  if (value >= 0 && value <= MAX_DAYS) {
    if (/[dy]/.test(code) || /^[^hs]*m[^hs]*$/.test(code))
      return new Date(EPOCH_MS[calendar] + Math.floor(value) * DAY_SECONDS * 1000).toISOString().slice(0, 10);
    if (/[hs]/.test(code)) return formatTime(value, code);
  }
  // Spreadsheets show 15 digits, which hides the error in a result such as 0.1 * 3.
  const text = String(Number(value.toPrecision(15)));
  return /^0+$/.test(code) && /^\d+$/.test(text) ? text.padStart(code.length, "0") : text;
}
