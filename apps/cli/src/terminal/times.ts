import { InvalidArgumentError } from "commander";

const UNIT_MS: Record<string, number> = { m: 60_000, h: 3600_000, d: 86_400_000, w: 7 * 86_400_000 };
const NAMED_DAYS: Record<string, number> = { today: 0, yesterday: -1 };

/** Writes a time to the minute, in this machine's time zone. */
export function formatLocalTime(time: string | number): string {
  const date = new Date(time);
  const shifted = new Date(date.getTime() - date.getTimezoneOffset() * 60_000);
  return shifted.toISOString().slice(0, 16).replace("T", " ");
}

/**
 * Returns a parser of an age such as `2h`, a day, or a time, which is local unless it names a zone. A whole day stands
 * for its start, or for its end if `edge` says so.
 */
export const parseTimeMs =
  (edge: "start" | "end") =>
  (typed: string): number => {
    const text = typed.trim().toLowerCase();
    const [, count, unit = ""] = /^(\d{1,4}) ?([mhdw])$/.exec(text) ?? [];
    if (count) return Date.now() - Number(count) * (UNIT_MS[unit] ?? 0);

    const isNamed = Object.hasOwn(NAMED_DAYS, text);
    const [, day, time] =
      /^(\d{4}-\d\d-\d\d)(?:[t ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:z|[+-]\d\d:\d\d)?))?$/.exec(
        isNamed ? formatLocalTime(Date.now()).slice(0, 10) : text,
      ) ?? [];
    const date = new Date(`${day}T${time?.toUpperCase() ?? "00:00"}`);
    // JavaScript takes February 30 for a day in March.
    if (Number.isNaN(date.getTime()) || new Date(`${day}`).toISOString().slice(0, 10) !== day)
      throw new InvalidArgumentError(
        'It must be a day such as 2026-12-31 or today, a time such as "2026-12-31 14:00", or an age such as 2h or 3d.',
      );
    if (time) return date.getTime();
    return date.setDate(date.getDate() + (NAMED_DAYS[text] ?? 0) + (edge === "end" ? 1 : 0));
  };
