export const isoTime = (timeMs: number): string => new Date(timeMs).toISOString();

export const isoTimeOrNull = (timeMs: number | null | undefined): string | null =>
  timeMs === null || timeMs === undefined ? null : isoTime(timeMs);
