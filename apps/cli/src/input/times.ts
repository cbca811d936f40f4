// A spreadsheet turns 16:9 and 0:05 into times of day, and 16/9 and 1.5 into dates. These functions undo what they can.

const CLOCK = /^(\d{1,2}):(\d{1,2}(?:[.,]\d+(?!:))?)(?::(\d{2}(?:[.,]\d+)?))?\s*(?:([ap])\.?\s?m\.?)?$/i;
const DATE =
  /^\d{1,4}([-/.])\d{1,2}\1\d{1,4}\b|^\d{1,2}[-. ]+(jan|feb|m[aä]r|apr|ma[iy]|ju[nl]|aug|sep|o[ck]t|nov|de[cz])|^(jan|feb|mar|apr|may|ju[nl]|aug|sep|oct|nov|dec)[- ]\d/i;
const COMMON_RATIOS = [
  "16:9",
  "9:16",
  "1:1",
  "4:3",
  "3:4",
  "3:2",
  "2:3",
  "4:5",
  "5:4",
  "21:9",
  "9:21",
  "2:1",
  "1:2",
];
const DAY_MINUTES = 1440;

export type Clock = [first: number, second: number, third: number | undefined];

export const isDate = (text: string): boolean => DATE.test(text);

/** Returns the two or three numbers of a time, on the 24-hour clock. */
export function parseClock(text: string): Clock | undefined {
  const [, first, second = "", third, half] = CLOCK.exec(text) ?? [];
  if (first === undefined) return undefined;
  const hours = half ? (Number(first) % 12) + (/p/i.test(half) ? 12 : 0) : Number(first);
  return [
    hours,
    Number(second.replace(",", ".")),
    third === undefined ? undefined : Number(third.replace(",", ".")),
  ];
}

/** Turns 16:09, 16:09:00, 4:09:00 PM and 0.672916667, which is that time as a part of a day, back into 16:9. */
export function restoreRatio(typed: string): string {
  const clock = parseClock(typed);
  if (clock && !/\d[.,]\d/.test(typed) && !clock[2]) return `${clock[0]}:${clock[1]}`;
  const text = typed.replace(/^0?(\d+):0?(\d+)(:00)?$/, "$1:$2").replaceAll(",", ".");
  const minutes = /^0\.\d{5,}$/.test(text) ? Number(text) * DAY_MINUTES : Number.NaN;
  const whole = Math.round(minutes);
  const ratio = `${Math.floor(whole / 60)}:${whole % 60}`;
  return Math.abs(minutes - whole) < 0.01 && COMMON_RATIOS.includes(ratio) ? ratio : text;
}
